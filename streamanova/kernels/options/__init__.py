"""Options: their volatilities and Greeks, and a position's P&L by cause.

These kernels are compiled apart, when a book first has an option. `flow` reaches them only through
`ledger.option_calls`.
"""
