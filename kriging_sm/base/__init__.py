"""The model that statsmodels sees."""
