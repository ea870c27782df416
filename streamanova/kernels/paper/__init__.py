"""Mykland and Zhang's estimators, by equation."""
