"""The position that is held: its P&L, its risk, and the trade that would mend it."""
