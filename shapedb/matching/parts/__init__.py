"""Matching stretches of outlines: windows, the poses that they vote for, and the fit of a pose."""
