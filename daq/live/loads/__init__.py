"""Holds cells under their load between rounds."""
