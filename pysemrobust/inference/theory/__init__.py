"""What holds whatever the distribution of the model's independent components."""
