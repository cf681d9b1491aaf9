"""One fit under many weightings of its cases."""
