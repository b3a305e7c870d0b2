"""The monitor and the self-contained reports."""
