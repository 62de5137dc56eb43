"""The kinds of data. Each is a subclass of `Group`, which holds all that later stages must know about the kind."""
