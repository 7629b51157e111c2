"""The base kernels."""
