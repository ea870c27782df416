"""Numbered files, and writes that are whole or absent."""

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
    """In rising order."""
    stems = (path.name.removesuffix(suffix) for path in folder.glob(f"*{suffix}"))
    return sorted(int(stem) for stem in stems if re.fullmatch("[0-9]{12}", stem))


def sync_folder(folder: Path) -> None:
    """A new name is durable only once its folder is."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_atomically(
    path: Path, parts: Iterable[Any], draft: str = "draft", mode: int | None = None
) -> None:
    """Writers that share a folder each need a name of their own for the `draft`."""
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
        self._path, self.size = path, self._file.tell()

    def exists(self) -> bool:
        """False once someone has removed it, though writes would go on succeeding."""
        return os.path.exists(self._path)

    def append(self, data: bytes | bytearray, durable: bool = False) -> None:
        """On failure no part of `data` stays, so it can be tried again."""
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
    """Whether a version in JSON is a `known` one with one bit of its digit flipped."""
    return known < found < 10 and any((found ^ v).bit_count() == 1 for v in range(1, known + 1))


def check_version(place: Any, found: int, known: int) -> None:
    if found > known:
        raise NewerFormatError(
            f"{place} has format {found}, and this release reads up to {known}: upgrade streamanova"
        )
