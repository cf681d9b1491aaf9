"""What a variable does to another: along paths, and at values of a moderator."""
