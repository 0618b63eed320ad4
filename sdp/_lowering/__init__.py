"""From a model's steps to operators, within a memory budget."""
