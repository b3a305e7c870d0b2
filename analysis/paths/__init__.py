"""Lifetimes forecast from the paths that efficiencies have taken so far."""
