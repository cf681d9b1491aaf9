"""Coverage, size and power in hard samples, with and without small_sample=True."""
