"""Measuring: a collection's accuracy, and the paper's experiments."""
