"""The time axis: from dates, periods or numbers to steps."""
