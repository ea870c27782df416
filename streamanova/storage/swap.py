"""Putting a moved state in the place of the old, in steps that a kill cannot leave in doubt.

The new state is built in `moving/draft`. Its name then says how far the swap has got.
"""

import itertools
import shutil
from pathlib import Path

from streamanova.storage import disk

_FOLDER = "moving"
_DRAFT, _READY, _ARRIVING, _OLD = "draft", "ready", "arriving", "old"
_MOVED = ("journal", "checkpoints", "pending", "shards", "shards.json")  # the rest stays


def is_under_way(state_dir: Path) -> bool:
    """Whether the directory may hold parts of both states."""
    return any((state_dir / _FOLDER / name).exists() for name in (_READY, _ARRIVING, _OLD))


def new_draft(state_dir: Path) -> Path:
    shutil.rmtree(state_dir / _FOLDER, ignore_errors=True)
    (draft := state_dir / _FOLDER / _DRAFT).mkdir(parents=True)
    return draft


def commit(state_dir: Path) -> Path:
    """Swap the draft in, or finish doing so. Gives the folder that has the old state."""
    folder = state_dir / _FOLDER
    if (folder / _DRAFT).exists():
        for each in folder.glob("**/"):
            disk.sync_folder(each)
        _rename(folder / _DRAFT, folder / _READY)
    if (folder / _READY).exists():
        (folder / _OLD).mkdir(exist_ok=True)
        _move_parts(state_dir, folder / _OLD)
        _rename(folder / _READY, folder / _ARRIVING)
    if (folder / _ARRIVING).exists():
        _move_parts(folder / _ARRIVING, state_dir)
        shutil.rmtree(folder / _ARRIVING)
    names = (state_dir / f"before-move-{number}" for number in itertools.count(1))
    _rename(folder / _OLD, old := next(name for name in names if not name.exists()))
    folder.rmdir()
    return old


def _move_parts(source: Path, target: Path) -> None:
    for name in _MOVED:
        if (source / name).exists():
            if (target / name).is_dir():
                (target / name).rmdir()  # made, and left empty, by a start that was then refused
            _rename(source / name, target / name)


def _rename(source: Path, target: Path) -> None:
    source.rename(target)
    for folder in source.parent, target.parent:
        disk.sync_folder(folder)
