"""Linear-Gaussian models with a scalar state."""
