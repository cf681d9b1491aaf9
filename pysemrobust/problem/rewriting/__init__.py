"""What options and special rows change in a model, or in its table, before it is fitted."""
