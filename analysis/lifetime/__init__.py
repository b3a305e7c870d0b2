"""Lifetime samples, families and maximum likelihood."""
