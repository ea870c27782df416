"""The per-tick arithmetic, compiled with numba. State is in arrays with named fields.

Where a condition follows the market (which leg ticked, whether it moved), kernels on the path of
every tick use `&`, `|` and arithmetic: a mispredicted branch costs as much as the rest of the tick.
"""
