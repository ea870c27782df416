"""Converts a file's times to nanoseconds in UTC."""
