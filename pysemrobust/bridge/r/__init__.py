"""R itself: finding it, starting it, and handing it values."""
