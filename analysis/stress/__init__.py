"""Accelerated tests and comparisons between groups."""
