"""Numba kernels. They run tapes, so they are compiled once and serve every model."""
