"""Model text → statements that remember where they were written."""
