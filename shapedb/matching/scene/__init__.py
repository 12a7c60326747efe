"""Shapes in a photograph: its edges, the curves that they make, and the check of a pose against them."""
