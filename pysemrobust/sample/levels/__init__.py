"""The normal likelihood of rows in clusters, as a function of both levels' means and covariances."""
