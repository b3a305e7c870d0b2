"""One campaign under way: its rounds, its age, and what it has to tell the operator."""
