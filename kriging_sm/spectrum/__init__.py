"""Finding the periods of a series."""
