"""Numba kernels of the score-driven recursion."""
