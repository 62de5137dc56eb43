"""From an estimate to standard errors, tests, fit measures and standardized values."""
