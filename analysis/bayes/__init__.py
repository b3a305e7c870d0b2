"""Posterior distributions of lifetime models."""
