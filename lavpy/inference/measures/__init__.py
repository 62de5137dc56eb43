"""Fit indices and information criteria."""
