"""Writing to the database without ever waiting for it."""
