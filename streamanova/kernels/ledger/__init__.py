"""The ledger: what each account holds, and what that is worth in the base currency.

P&L is worth now less worth at a reference, and never a running sum, so nothing that restarts a
clock, a session or a hedge can lose it.
"""
