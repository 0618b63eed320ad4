"""Many instances of one function, on many cores."""
