"""Shapes that other libraries hold in memory. Each is told by its attributes, so none of those is imported."""
