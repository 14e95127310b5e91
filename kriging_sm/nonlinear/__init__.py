"""The nonlinear prediction regression model."""
