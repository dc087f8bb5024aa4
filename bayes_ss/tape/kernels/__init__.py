"""Numba kernels that run tapes."""
