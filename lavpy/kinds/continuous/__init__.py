"""Continuous variables, complete or with missing values."""
