"""The page and its JSON API. See docs/web.md."""
