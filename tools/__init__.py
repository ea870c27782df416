"""Programs for working on streamanova. They are not installed."""
