"""Least squares one observation at a time, and the tests of stability that it gives."""
