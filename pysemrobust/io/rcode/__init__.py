"""Models in R code, which is read and never run."""
