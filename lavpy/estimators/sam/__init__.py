"""Structural after measurement (Rosseel and Loh, Psychological Methods, doi:10.1037/met0000503)."""
