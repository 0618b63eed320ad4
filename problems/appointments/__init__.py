"""The order and start times of one room's cases."""
