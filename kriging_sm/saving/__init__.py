"""Files: from a model or a result to plain data, and back."""
