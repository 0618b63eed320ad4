"""The ways to compute how late a given schedule runs, one for each kind of duration."""
