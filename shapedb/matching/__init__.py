"""How each method describes a shape and compares two. See docs/method.md."""
