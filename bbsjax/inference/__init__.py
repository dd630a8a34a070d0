"""Fits and their results, the same for every model."""
