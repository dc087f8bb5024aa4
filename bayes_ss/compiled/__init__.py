"""The tools that Numba kernels are written with."""
