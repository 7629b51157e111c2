"""What the residuals of a fit say of its noise."""
