"""The covariance of the estimates, tests of fit, fit measures, and what is wrong with a solution."""
