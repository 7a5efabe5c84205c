"""The steps from a table of options to the quotes of one market."""
