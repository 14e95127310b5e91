"""The linear model with any covariance structure."""
