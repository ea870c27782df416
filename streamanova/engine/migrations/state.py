"""A saved state, and a way to write one's tables by the names of their fields."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np


class State(NamedTuple):
    facts: dict[str, Any]  # suits JSON
    arrays: dict[str, Any]


def table(shape: Any, columns: Mapping[str, Any]) -> Any:
    """A structured array. A column is an array, one value for all rows, or such a mapping."""
    arrays = {
        name: table(shape, column) if isinstance(column, Mapping) else np.asarray(column)
        for name, column in columns.items()
        if not isinstance(column, Mapping) or column
    }
    made = np.zeros(shape, [(n, a.dtype, a.shape[np.size(shape) :]) for n, a in arrays.items()])
    for name, array in arrays.items():
        made[name] = array
    return made


def columns_of(old: Any, names: str) -> dict[str, Any]:
    return {name: old[name] for name in names.split()}
