"""Tests of a model, of nested models, and of single restrictions."""
