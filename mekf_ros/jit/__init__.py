"""Kernels, and their optional build by numba."""
