"""The options of a fit: each checked alone, then all resolved into a plan."""
