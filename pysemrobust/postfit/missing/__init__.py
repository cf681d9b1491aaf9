"""Fits that are made of other fits: with auxiliary variables, and pooled over imputed data sets."""
