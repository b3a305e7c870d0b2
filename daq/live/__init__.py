"""A running campaign: the rig, the clock, the rounds, and what keeps them going unattended."""
