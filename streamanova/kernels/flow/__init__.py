"""The way of a tick: routing, steps and sessions."""
