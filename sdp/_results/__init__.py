"""The answer as a plain record, and the ways to read and store it."""
