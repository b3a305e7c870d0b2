"""A stored campaign: its state, lifetimes and fits, and their replay, import and export."""
