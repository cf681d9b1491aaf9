"""What follows a two-level fit in a way of its own."""
