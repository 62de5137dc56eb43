"""Parameter table and sample → matrix templates, bounds and start values."""
