"""The arithmetic of a step: the operators and their kernels."""
