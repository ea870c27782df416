"""Between Arrow and numpy by way of buffers: pyarrow's own conversions import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

TEXT = pa.binary()
CODED_TEXT = pa.dictionary(pa.int32(), TEXT)


def values(array: pa.Array, dtype: DTypeLike, null: Any) -> NDArray[Any]:
    """A fixed-width array as `dtype`, which must have its width, with `null` for each null."""
    if not len(array):
        return np.empty(0, dtype)
    valid, data = array.buffers()[:2]
    end = array.offset + len(array)
    found = np.frombuffer(data, dtype, end)[array.offset :]
    if array.null_count:
        bits = np.unpackbits(np.frombuffer(valid, np.uint8), count=end, bitorder="little")
        return np.where(bits[array.offset :], found, null)
    return found if found.flags.writeable else found.copy()


def from_texts(texts: Sequence[bytes]) -> pa.Array:
    ends = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, texts), np.int32, len(texts)), out=ends[1:])
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(texts))]
    return pa.Array.from_buffers(TEXT, len(texts), buffers)


def as_text(array: pa.Array) -> pa.Array:
    if array.type == TEXT:
        return array
    if pa.types.is_dictionary(array.type):
        return as_text(array.dictionary_decode())
    if array.type not in (pa.string(), pa.large_binary()):
        array = array.cast(pa.string())
    return array.cast(TEXT)


def distinct(array: pa.Array) -> tuple[list[bytes], NDArray[np.int32]]:
    """A column's different texts, and each row's position among them. A null is empty text."""
    if not pa.types.is_dictionary(array.type):
        array = as_text(array).dictionary_encode()
    texts = [text or b"" for text in as_text(array.dictionary).to_pylist()]
    indices = array.indices if array.indices.type == pa.int32() else array.indices.cast(pa.int32())
    positions = values(indices, np.int32, len(texts))
    return [*texts, b""] if indices.null_count else texts, positions


def whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def decode(raw: bytes) -> str:
    """Text in UTF-8 or, failing that, as Windows saves it in western countries."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
