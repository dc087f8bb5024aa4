"""Numba kernels for the Laplace approximation and its corrections."""
