"""Exploratory factors: a form that identifies them is fitted, and its solution is rotated."""
