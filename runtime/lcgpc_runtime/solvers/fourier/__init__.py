"""The Fourier solver."""
