"""Finding theta, the covariance parameters, and how well they are known."""
