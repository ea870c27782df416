"""Converts a file's numbers to the bid and ask of each row."""
