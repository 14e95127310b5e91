"""The error of a forecast: its mean square and its distribution."""
