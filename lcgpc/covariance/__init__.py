"""Base kernels, and the covariance B k B'^T as an expression graph."""
