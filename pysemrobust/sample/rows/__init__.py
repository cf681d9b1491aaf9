"""The rows of the data: their columns, groups, weights and units, in memory or on disk."""
