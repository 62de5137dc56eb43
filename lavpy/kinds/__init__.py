"""The kinds of data. Each is a subclass of `Group`, which later stages ask instead of testing for the kind."""
