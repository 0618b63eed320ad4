"""Other ways to make a model."""
