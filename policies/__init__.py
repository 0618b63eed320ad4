"""Reading a policy: threshold tables, maps and comparisons."""
