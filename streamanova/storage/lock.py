"""One service to a state directory."""

import contextlib
import os
from pathlib import Path

from streamanova.model.errors import StorageError


class StateInUseError(StorageError):
    """Another service holds the state directory."""


class Lock:
    """The system lets go of it when the process dies, so there is never a stale one to remove."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "lock"
        self._descriptor: int | None = None

    @property
    def held(self) -> bool:
        return self._descriptor is not None

    def hold(self) -> None:
        """Take it, or take it again if its file has been removed."""
        try:
            import fcntl
        except ImportError:
            raise StorageError(
                "a service's state_dir needs flock, which this system lacks: "
                "run the service on Linux, macOS or WSL"
            ) from None

        with contextlib.suppress(FileNotFoundError):
            if self._descriptor and os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return
        self.release()
        descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o644)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = os.read(descriptor, 20).decode(errors="replace").strip() or "unknown"
            os.close(descriptor)
            raise StateInUseError(
                f"state_dir {self._path.parent} is in use by another service (process {holder}): "
                "stop it, or give this one its own"
            ) from None
        self._descriptor = descriptor
        with contextlib.suppress(OSError):  # the number is a courtesy, and the disk may be full
            os.ftruncate(descriptor, 0)
            os.write(descriptor, b"%d\n" % os.getpid())

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
