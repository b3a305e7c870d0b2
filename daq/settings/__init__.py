"""Campaign and study files: what they may hold, and how they are read."""
