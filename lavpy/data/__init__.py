"""A data frame or a covariance matrix → the sample."""
