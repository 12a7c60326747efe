"""Fitting a model to a collection's own labels. docs/learning.md says how it works."""
