"""Variances of large data from the neighbourhood of each point."""
