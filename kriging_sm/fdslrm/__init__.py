"""The finite discrete spectrum linear regression model."""
