"""Numba kernels for the linear Gaussian model, on plain arrays: no pandas and no PyMC.

Names follow Durbin and Koopman; ``docs/mathematics.md`` links them to the public words.
"""
