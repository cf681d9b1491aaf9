"""The members of a `Fit`, by topic. Each checks its arguments, and calls `postfit`, `report` or `bridge`."""
