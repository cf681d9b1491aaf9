"""A model to a parameter table."""
