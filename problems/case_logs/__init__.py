"""Logs of past cases."""
