"""A DataFrame or a covariance matrix → the cases and moments that a model can use, as arrays."""
