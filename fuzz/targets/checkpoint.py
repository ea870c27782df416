"""A checkpoint: as it comes, and with its checksum and length mended so that they hide nothing."""

import contextlib
import struct
import zlib

import numpy as np

from streamanova.model.errors import StorageError
from streamanova.storage.checkpoints import Checkpoint, decode, encode

_ROW = np.dtype([("time", "i8"), ("sums", "f8", 2), ("inner", [("on", "?")])], align=True)
_ARRAYS = {"rows": np.zeros(2, _ROW), "levels": np.zeros(3, "f4"), "history": np.zeros(1, "u1")}
_OPENING = len(b"streamanova checkpoint\n") + 4

SEEDS = [b"".join(encode(Checkpoint({"alerts": 2}, arrays))) for arrays in ({}, _ARRAYS)]


def _mended(data: bytes) -> bytes:
    rest = data[_OPENING + 8 : -4]
    body = data[:_OPENING] + struct.pack("<Q", rest.rfind(b"}") + 1) + rest
    return body + struct.pack("<I", zlib.crc32(body))


def one_input(data: bytes) -> None:
    for file in data, _mended(data):
        with contextlib.suppress(StorageError):
            arrays = decode(file).arrays.values()
            assert not any(array.dtype.hasobject for array in arrays)
            assert sum(array.nbytes for array in arrays) <= len(file)
