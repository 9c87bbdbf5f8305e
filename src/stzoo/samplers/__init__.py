"""Numba kernels, and the adapter that turns one into a PyMC step."""
