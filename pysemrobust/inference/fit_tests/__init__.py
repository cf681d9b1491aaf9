"""The formulas of the tests of fit that are made for small samples."""
