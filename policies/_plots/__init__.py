"""Pictures of policies and values."""
