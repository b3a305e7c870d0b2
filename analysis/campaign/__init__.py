"""Censoring plans, and the pure step that turns a round of measurements into decisions."""
