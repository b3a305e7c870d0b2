"""Tracks a cell's maximum-power point, apart from any instrument."""
