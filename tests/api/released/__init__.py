"""Results that released versions stored."""
