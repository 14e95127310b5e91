"""Regression with AR(1) errors."""
