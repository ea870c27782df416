"""Converts between Arrow and numpy through buffers, since pyarrow's own way imports pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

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


def from_numbers(numbers: NDArray[np.integer]) -> pa.Array:
    data = pa.py_buffer(np.ascontiguousarray(numbers, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(numbers), [None, data])


def as_text(array: pa.Array) -> pa.Array:
    """Cast any column to text. Values that cannot be cast become `?`."""
    if array.type == TEXT:
        return array
    if pa.types.is_dictionary(array.type):
        return as_text(array.dictionary_decode())
    if pa.types.is_fixed_size_binary(array.type):  # packed numbers, in no stated form
        return from_texts([b"(raw bytes)"] * len(array))
    try:
        if array.type not in (pa.string(), pa.large_binary()):
            array = array.cast(pa.string())
        return array.cast(TEXT)
    except pa.ArrowException:
        return from_texts([b"?"] * len(array))


def distinct(array: pa.Array) -> tuple[list[bytes], NDArray[np.int32]]:
    """Return a column's distinct texts, and each row's index among them. A null is empty text."""
    if not pa.types.is_dictionary(array.type):
        array = as_text(array).dictionary_encode()
    texts = [text or b"" for text in as_text(array.dictionary).to_pylist()]
    indices = array.indices if array.indices.type == pa.int32() else array.indices.cast(pa.int32())
    positions = values(indices, np.int32, len(texts))
    return [*texts, b""] if indices.null_count else texts, positions


def distinct_strings(array: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """Like `distinct`, with the values decoded and stripped."""
    texts, positions = distinct(array)
    return [text.decode(errors="replace").strip() for text in texts], positions


def whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def cell(column: pa.Array, row: int) -> str:
    return (as_text(column.slice(row, 1))[0].as_py() or b"").decode(errors="replace")
