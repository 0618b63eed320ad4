"""The surgical request queue."""
