"""What every model shares with statsmodels and pandas."""
