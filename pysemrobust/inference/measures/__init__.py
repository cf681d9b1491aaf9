"""Fit measures: lavaan's list, and the indices in it."""
