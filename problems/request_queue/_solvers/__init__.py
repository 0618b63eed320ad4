"""Finding and valuing policies, and bounding the optimum."""
