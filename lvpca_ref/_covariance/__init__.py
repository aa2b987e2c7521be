"""The correlation rho, the moments, the noise and the folds."""
