"""Bytes and columns to ticks. Each reader is compiled apart from the monitor."""
