"""Structural after measurement (Rosseel and Loh 2024, Psychological Methods 29, 561-588)."""
