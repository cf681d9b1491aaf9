"""Who is in which wave of a panel, whether leaving is selective, and weights that make up for it."""
