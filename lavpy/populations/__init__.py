"""Populations, from model text or from a fit's estimates, and the cases drawn from them."""
