"""A data file → a data frame."""
