"""Splitting surgery blocks among rooms."""
