"""The searches for start times and for an order, and the dynamic policy."""
