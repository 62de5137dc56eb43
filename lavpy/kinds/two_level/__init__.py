"""Continuous data in clusters, with a model for the cases and one for the clusters."""
