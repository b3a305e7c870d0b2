"""What the text in a single cell means: a quantity and its unit, a number, a date."""
