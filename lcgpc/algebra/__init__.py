"""Operator rings, Groebner bases, kernels and the verdict."""
