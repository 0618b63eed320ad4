"""From the values of variables to positions in arrays, and back."""
