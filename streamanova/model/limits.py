"""How large a hedge may be."""

MOST_INSTRUMENTS = 8
MOST_CANDIDATES = 20
MOST_NETTED_PARTS = 500
MOST_LAG = 60.0  # seconds
