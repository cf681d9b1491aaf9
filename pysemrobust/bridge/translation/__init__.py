"""A fit as a call of lavaan. Nothing here needs R."""
