"""The per-tick arithmetic, compiled with numba. All state is in arrays with named fields."""
