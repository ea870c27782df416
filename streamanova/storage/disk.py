"""What every stored format needs: numbered files, atomic writes, versions and a lock."""

import contextlib
import errno
import os
import re
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from streamanova.model.errors import StorageError

sync = getattr(os, "fdatasync", os.fsync)

_REMEDIES = {
    errno.ENOSPC: "free some space",
    errno.EDQUOT: "free some space, or raise the quota",
    errno.EFBIG: "raise the limit on the size of files",
    errno.EROFS: "mount it for writing",
    errno.EACCES: "let the service's user write there",
    errno.EPERM: "let the service's user write there",
    errno.EBUSY: "stop the other service",
    errno.EMFILE: "raise the limit on open files",
    errno.ENOENT: "leave its folders in place",
}


def remedy(error: OSError) -> str:
    return _REMEDIES.get(error.errno or 0, "see to the disk, and to what is at that path")


def numbered(folder: Path, number: int, suffix: str) -> Path:
    return folder / f"{number:012}{suffix}"


def numbers_in(folder: Path, suffix: str) -> list[int]:
    """Return the numbers of the files with this suffix, in rising order."""
    stems = (path.name.removesuffix(suffix) for path in folder.glob(f"*{suffix}"))
    return sorted(int(stem) for stem in stems if re.fullmatch("[0-9]{12}", stem))


def sync_folder(folder: Path) -> None:
    """Sync a folder, without which a power cut can lose the name of a new file."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_atomically(
    path: Path, parts: Iterable[Any], draft: str = "draft", mode: int | None = None
) -> None:
    """Write a file named `draft`, then rename it. Writers in one folder need different drafts."""
    unfinished = path.with_name(draft)
    try:
        with unfinished.open("wb") as file:
            if mode is not None:
                unfinished.chmod(mode)
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            unfinished.unlink()
        raise
    sync_folder(path.parent)


class AppendFile:
    """Unbuffered, so what `append` has taken survives the death of the process."""

    def __init__(self, path: Path) -> None:
        path.touch()
        sync_folder(path.parent)
        self._file = path.open("ab", buffering=0)
        self.path, self.size = os.fspath(path), self._file.tell()

    def exists(self) -> bool:
        """False once someone has removed it, though writes would go on succeeding."""
        return os.access(self.path, os.F_OK)

    def append(self, data: bytes | bytearray, durable: bool = False) -> None:
        """Append all of `data` or, on an error, none of it."""
        try:
            written = self._file.write(data)
            while written < len(data):
                written += self._file.write(data[written:])
            if durable:
                self.sync()
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(self.size)
            raise
        self.size += len(data)

    def sync(self) -> None:
        sync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def prune(folder: Path, suffix: str, keep_from: int, most_bytes: int, most_age: float) -> None:
    """Remove the oldest files that break a bound, but none numbered `keep_from` or above."""
    files = []
    for number in numbers_in(folder, suffix):
        with contextlib.suppress(FileNotFoundError):  # an operator may be clearing up too
            files.append((number, numbered(folder, number, suffix).stat()))
    size = sum(status.st_size for _, status in files)
    for number, status in files:
        if number >= keep_from or (size <= most_bytes and time.time() - status.st_mtime < most_age):
            return
        numbered(folder, number, suffix).unlink(missing_ok=True)
        size -= status.st_size


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from None


class NewerFormatError(StorageError):
    """Written by a later release. Unlike damage, it must stop us: the file is good."""


class Versioned(msgspec.Struct):
    version: int


def is_flipped(found: int, known: int) -> bool:
    """Whether one flipped bit could have turned a version up to `known` into `found`."""
    return known < found < 10 and any((found ^ v).bit_count() == 1 for v in range(1, known + 1))


def check_version(place: Any, found: int, known: int) -> None:
    if found > known:
        raise NewerFormatError(
            f"{place} has format {found}, and this release reads up to {known}: upgrade streamanova"
        )


class StateInUseError(StorageError):
    """Another service holds the state directory."""


class Lock:
    """A lock on a folder. The system releases it when the process dies, so it is never stale."""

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
