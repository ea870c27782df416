"""Saved states of earlier releases, brought up to date one version at a time.

Fields are restored by name, and alerts by the name of their kind, so adding either needs no step.
A field that is renamed or changes its meaning does. `tests/fixtures` has a state of each version.
"""

from collections.abc import Callable

from streamanova.engine.migrations.from_1 import from_version_1
from streamanova.engine.migrations.from_2 import from_version_2
from streamanova.engine.migrations.state import State
from streamanova.model.errors import StorageError

__all__ = ["STEPS", "VERSION", "State", "migrate"]

# The first takes version 1 to version 2, and so on.
STEPS: list[Callable[[State], State]] = [from_version_1, from_version_2]
VERSION = len(STEPS) + 1


def migrate(state: State) -> State:
    version = state.facts.get("version", 1)
    if version > VERSION:
        raise StorageError(f"this monitor's state has version {version}: upgrade streamanova")
    for step in STEPS[version - 1 :]:
        state = step(state)
    return state
