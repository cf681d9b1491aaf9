"""Exploratory factor analysis: `efa` and its result."""
