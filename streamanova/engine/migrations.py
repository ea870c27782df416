"""Saved states of earlier releases, brought up to date one version at a time.

Fields are restored by name, and alerts by the name of their kind, so adding either needs no step.
A field that is renamed or changes its meaning does. `tests/fixtures` has a state of each version.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from streamanova.engine.wiring import Table
from streamanova.model.errors import StorageError


class State(NamedTuple):
    facts: dict[str, Any]  # suits JSON
    arrays: dict[str, Table]


def _name_the_kinds(state: State) -> State:
    """Version 1 knew its kinds by position alone."""
    kinds = "imperfect_hedge delta_off over_budget loss_limit regime_change jump stale_feed gap"
    return State(state.facts | {"kinds": [*kinds.split(), "delta_missing"]}, state.arrays)


# The first takes version 1 to version 2, and so on.
STEPS: list[Callable[[State], State]] = [_name_the_kinds]
VERSION = len(STEPS) + 1


def migrate(state: State) -> State:
    version = state.facts.get("version", 1)
    if version > VERSION:
        raise StorageError(f"this monitor's state has version {version}: upgrade streamanova")
    for step in STEPS[version - 1 :]:
        state = step(state)
    return state
