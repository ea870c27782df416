"""How far an outlet has got in the alert log: `{"version": 1, "delivered": NUMBER}`."""

import contextlib
import logging
import os
from pathlib import Path
from typing import Annotated

import msgspec

from streamanova.model.errors import StorageError

log = logging.getLogger(__name__)

VERSION = 1


class _Stored(msgspec.Struct):
    version: int
    delivered: Annotated[int, msgspec.Meta(ge=0)]


def parse_cursor(data: bytes) -> int:
    try:
        stored = msgspec.json.decode(data, type=_Stored)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise StorageError(str(error)) from None
    if stored.version != VERSION:
        raise StorageError(f"it has version {stored.version}, and this release reads {VERSION}")
    return stored.delivered


class Cursor:
    """Never raises: a disk that fails costs repeats after a restart, and does not stop delivery."""

    def __init__(self, folder: Path | None, name: str) -> None:
        self._path = None if folder is None else folder / f"{name}.cursor"
        self._failing = False

    def load(self) -> int | None:
        """Return None for a new outlet, and 0 for a damaged file: a repeat beats a loss."""
        if self._path is None:
            return None
        try:
            return parse_cursor(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, StorageError) as error:
            log.warning(
                "cannot read %s (%s): it is kept aside, and the logged alerts are delivered again",
                self._path,
                error,
            )
            with contextlib.suppress(OSError):
                self._path.replace(f"{self._path}.corrupt")
            return 0

    def save(self, delivered: int) -> None:
        if self._path is None:
            return
        draft = Path(f"{self._path}.tmp")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.write(msgspec.json.encode(_Stored(VERSION, delivered)) + b"\n")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            if not self._failing:
                log.warning(
                    "cannot write %s (%s): delivery goes on, but a restart may repeat alerts",
                    self._path,
                    error.strerror,
                )
            self._failing = True
        else:
            self._failing = False
