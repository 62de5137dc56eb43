"""Data generation and Monte Carlo studies."""
