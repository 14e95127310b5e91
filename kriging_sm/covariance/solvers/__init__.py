"""The algebra of the covariance structures, a batch of parameter values at a time."""
