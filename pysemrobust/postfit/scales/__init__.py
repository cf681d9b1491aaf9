"""The reliability and the discriminant validity of the scales that a model's factors define."""
