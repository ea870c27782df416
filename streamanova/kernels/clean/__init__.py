"""Filters: which ticks are believed."""
