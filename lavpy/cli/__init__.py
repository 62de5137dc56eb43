"""The `lavpy` command."""
