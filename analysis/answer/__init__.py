"""How long the cells last and whether one group lasts longer, in numbers and in words."""
