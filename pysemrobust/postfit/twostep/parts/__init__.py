"""A model's table, split into those of its steps."""
