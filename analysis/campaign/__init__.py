"""From evidence to verdicts, and from settled verdicts to acts. Nothing here has a clock, database or instrument."""
