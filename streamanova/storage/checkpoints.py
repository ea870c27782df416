r"""Checkpoints: JSON and named arrays under one checksum. Versions 1 to 3 have one layout.

A file is "streamanova checkpoint\n", a uint32 version, a uint64 length, that much JSON (`facts`,
and the rows and named fields of `arrays`), the arrays' bytes, and a checksum of it all.
"""

import contextlib
import functools
import itertools
import logging
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np
from zlib_ng.zlib_ng import crc32

from streamanova.engine import migrations
from streamanova.model.errors import ConfigError, StorageError
from streamanova.storage import disk

log = logging.getLogger(__name__)

T = TypeVar("T")

# It rises with the monitor's state, so an older release stops, and takes no good file for damage.
VERSION = migrations.VERSION
SUFFIX = ".checkpoint"
KEPT = 3
_MAGIC = b"streamanova checkpoint\n"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sIQ")
_CHECKSUM = struct.Struct("<I")
_SCALARS = {np.dtype(f"<{code}").str for code in "?bBhHiIqQefd"}  # every plain number, no object
_DECODING_ERRORS = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RuntimeError)


class Checkpoint(NamedTuple):
    facts: dict[str, Any]
    arrays: dict[str, Any]


def encode(checkpoint: Checkpoint) -> list[Any]:
    layout = {name: [_describe(a.dtype), len(a)] for name, a in checkpoint.arrays.items()}
    text = msgspec.json.encode({"facts": checkpoint.facts, "arrays": layout})
    parts = [_HEADER.pack(_MAGIC, VERSION, len(text)), text]
    parts += [array.view(np.uint8).data for array in checkpoint.arrays.values()]
    checksum = 0
    for part in parts:
        checksum = crc32(part, checksum)
    return [*parts, _CHECKSUM.pack(checksum)]


def decode(data: bytes, place: Any = "the checkpoint") -> Checkpoint:
    body = memoryview(data)[: -_CHECKSUM.size]
    if not _is_sound(data):
        raise StorageError(f"{place} is torn or corrupt: its checksum is wrong")
    magic, version, length = _HEADER.unpack_from(data)
    if magic != _MAGIC:
        raise StorageError(f"{place} is not a checkpoint")
    disk.check_version(place, version, VERSION)
    try:
        offset = _HEADER.size + length
        contents, arrays = msgspec.json.decode(body[_HEADER.size : offset]), {}
        for name, (description, rows) in contents["arrays"].items():
            if rows < 0:
                raise ValueError(f"an array of {rows} rows")
            arrays[name] = np.frombuffer(body, _dtype(description), rows, offset)
            offset += arrays[name].nbytes
        return Checkpoint(dict(contents["facts"]), arrays)
    except _DECODING_ERRORS as error:
        raise StorageError(f"{place} cannot be read: {error}") from None


def write(folder: Path, checkpoint: Checkpoint) -> None:
    numbers = disk.numbers_in(folder, SUFFIX)
    path = disk.numbered(folder, max(numbers, default=0) + 1, SUFFIX)
    disk.write_atomically(path, encode(checkpoint))
    for number in numbers[: 1 - KEPT]:
        disk.numbered(folder, number, SUFFIX).unlink(missing_ok=True)


def check_versions(folder: Path) -> None:
    """Raise NewerFormatError if a later release has written here."""
    for number in disk.numbers_in(folder, SUFFIX):
        path = disk.numbered(folder, number, SUFFIX)
        with contextlib.suppress(OSError), path.open("rb") as file:
            head = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
            if _HEADER.unpack(head)[1] > VERSION and _is_sound(data := head + file.read()):
                decode(data, path)


def restore_newest(folder: Path, restore: Callable[[Checkpoint], T]) -> T | None:
    """Call `restore` on the newest sound checkpoint. Damaged ones are renamed and kept."""
    for number in reversed(disk.numbers_in(folder, SUFFIX)):
        path = disk.numbered(folder, number, SUFFIX)
        try:
            return restore(decode(path.read_bytes(), path))
        except (disk.NewerFormatError, ConfigError):  # the file is good, and the user must act
            raise
        except PermissionError as error:
            raise StorageError(f"cannot read {path}: {error.strerror}") from None
        except StorageError as error:
            _set_aside(path, str(error))
        except (OSError, *_DECODING_ERRORS) as error:
            _set_aside(path, f"{path} cannot be restored: {error!r}")
    return None


def peek(folder: Path, facts: type[T]) -> T | None:
    """Return the newest sound checkpoint's facts. It changes no file, so a service may run."""
    for number in reversed(disk.numbers_in(folder, SUFFIX)):
        path = disk.numbered(folder, number, SUFFIX)
        try:
            return msgspec.convert(decode(path.read_bytes(), path).facts, facts)
        except disk.NewerFormatError:
            raise
        except (OSError, StorageError, *_DECODING_ERRORS):
            continue
    return None


def _set_aside(path: Path, problem: str) -> None:
    names = (path.with_name(f"{path.name}.{n}.damaged") for n in itertools.count(1))
    with contextlib.suppress(OSError):
        path = path.rename(next(name for name in names if not name.exists()))
    log.warning("%s; kept it as %s and fell back to what came before", problem, path.name)


def _is_sound(data: bytes) -> bool:
    body = memoryview(data)[: -_CHECKSUM.size]
    return len(body) >= _HEADER.size and data[len(body) :] == _CHECKSUM.pack(crc32(body))


@functools.lru_cache(maxsize=256)
def _describe(dtype: np.dtype[Any]) -> Any:
    if dtype.subdtype:
        return [_describe(dtype.base), dtype.shape[0]]
    if dtype.fields is None:
        return dtype.str
    fields = {name: [_describe(field[0]), field[1]] for name, field in dtype.fields.items()}
    return {"size": dtype.itemsize, "fields": fields}


def _dtype(description: Any) -> np.dtype[Any]:
    if isinstance(description, list):
        return np.dtype((_dtype(description[0]), (int(description[1]),)))
    if isinstance(description, dict):
        fields = description["fields"]
        layout: Any = {
            "names": list(fields),
            "formats": [_dtype(kind) for kind, _ in fields.values()],
            "offsets": [offset for _, offset in fields.values()],
            "itemsize": description["size"],
        }
        return np.dtype(layout)
    if description not in _SCALARS:
        raise ValueError(f"a field of type {description!r}")
    return np.dtype(description)
