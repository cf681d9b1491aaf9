"""Pickles: what they hold, how they are checked, and how those of format 1 open."""
