"""A live monitor of hedging error."""

__version__ = "0.1.0"
