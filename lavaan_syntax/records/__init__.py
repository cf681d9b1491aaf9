"""A parameter table, as records, back to a model."""
