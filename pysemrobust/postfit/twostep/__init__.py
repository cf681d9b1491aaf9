"""Structural after measurement (Rosseel and Loh, 2022): the measurement model first, and then the rest."""
