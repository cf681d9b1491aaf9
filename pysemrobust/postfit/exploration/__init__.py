"""What an exploratory factor analysis adds to its fits."""
