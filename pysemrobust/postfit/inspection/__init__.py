"""What `Fit.inspect` gives, under the names of lavaan's lavInspect. The table of them is in `entries`."""
