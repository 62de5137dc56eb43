"""The objects that users get back, which turn results into pandas objects."""
