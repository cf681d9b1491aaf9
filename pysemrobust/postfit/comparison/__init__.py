"""Difference tests of nested models."""
