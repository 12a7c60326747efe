"""A database for 2D shapes."""
