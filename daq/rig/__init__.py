"""The instruments of a campaign file, worked together. Nothing here needs a database."""
