"""The public functions, the `Fit`, and its pickle."""
