"""A model that needs only the series."""
