"""Seeded days of random faults, against the real service on a driven clock.

`scenario` draws a day, `faults` acts it out on a `desk`, and `invariants` holds what the service
shows and stores to the `truth`. CONTRIBUTING.md says how to run it.
"""
