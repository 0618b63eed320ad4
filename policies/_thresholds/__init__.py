"""Finding the threshold structure of a policy."""
