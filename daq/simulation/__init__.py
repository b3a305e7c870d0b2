"""Puts a simulated rig together from a campaign file."""
