"""The options of `sem` and its kin: their names, defaults, legal values and legal combinations."""
