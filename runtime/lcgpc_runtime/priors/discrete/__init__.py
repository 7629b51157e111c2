"""Linear systems as matrices: polynomials on a domain, and the equations at its points."""
