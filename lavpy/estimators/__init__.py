"""The estimators: each takes a compiled model and its likelihood, and returns an `Estimate`."""
