"""What one cell did: its I–V curves and how its efficiency decayed."""
