"""Confidence intervals and p-values. `choice.estimates` is the one way to them."""
