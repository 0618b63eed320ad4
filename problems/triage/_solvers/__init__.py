"""The three exact solvers, what they share, and the simulator that checks them."""
