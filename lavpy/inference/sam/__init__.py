"""Standard errors, tests and warnings for SAM."""
