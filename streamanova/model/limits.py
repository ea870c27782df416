"""How large a hedge may be."""

MOST_INSTRUMENTS = 8
MOST_CANDIDATES = 20
MOST_NETTED_PARTS = 5000
MOST_LINES = 1_000_000  # in the ledger: symbols, over all accounts
EVERY = "*"  # as a target, all else that an account holds; in a group, every account
MOST_LAG = 60.0  # seconds
MATERIAL_LAG = 2.0  # seconds; the bars absorb less than this by themselves
MOST_ROLL = 0.05  # a declared factor further than this from 1 is a split
