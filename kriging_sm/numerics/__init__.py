"""Numerical tools with nothing statistical in them."""
