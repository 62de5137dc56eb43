"""What every stage may use: array types, size limits, optional imports, and the state of the process."""
