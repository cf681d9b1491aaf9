"""Fit functions of one group, and the weights that they put on its moments."""
