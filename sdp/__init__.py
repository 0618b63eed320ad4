"""Exact finite-horizon stochastic dynamic programming."""

from sdp._errors import ModelError

__all__ = ["ModelError"]
