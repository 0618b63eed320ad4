"""The methods that look for a plan, and the policies that name them."""
