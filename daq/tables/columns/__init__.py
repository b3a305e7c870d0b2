"""The columns that several kinds of table have: time, device, light and stress."""
