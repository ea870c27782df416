"""Which column holds what, and which series a row belongs to."""
