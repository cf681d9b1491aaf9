"""Text to a model."""
