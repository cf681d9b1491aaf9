"""Modification indices and score tests."""
