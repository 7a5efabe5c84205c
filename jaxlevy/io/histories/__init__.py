"""The steps from a table of prices or returns to one series in time."""
