"""Finds the tables in a file, their headers, and what is stated around them."""
