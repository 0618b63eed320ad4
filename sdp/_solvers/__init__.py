"""The verbs: solve, evaluate, simulate and explain."""
