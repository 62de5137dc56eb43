"""Statements and options → the parameter table."""
