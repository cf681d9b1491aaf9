"""The steps of `invariance`: their models over time, and their text."""
