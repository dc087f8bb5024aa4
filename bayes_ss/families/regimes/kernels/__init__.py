"""Numba kernels of the regime-switching models, on plain arrays."""
