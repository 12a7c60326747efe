"""The SQL database, which is the truth. See docs/architecture.md."""
