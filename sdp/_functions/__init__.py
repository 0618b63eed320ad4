"""Calling a user's function, in Python or compiled."""
