"""A journal segment: as it comes, and with its checksums mended so that they hide nothing."""

import contextlib
import logging

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.engine.events import Configure, Flush, Silence
from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks
from streamanova.model.trades import BadFill, Fill, Holdings
from streamanova.storage import journal, records

logging.getLogger("streamanova").addHandler(logging.NullHandler())  # damage is warned of

_HEADER = records.JOURNAL.header()
_MARK = records.frame(records.FLUSH, b"")[:4]
_NAMES = ["CALL", "ES"]
_CODES, _TIMES = np.array([0, 1], np.int32), np.array([10**18, 10**18 + 1])
_BIDS = np.array([12.5, 6000.25])
_BOOK = (Hedge({"CALL": 1, "PUT": -2}, "ES", delta="D", session="09:30-16:00", quantity=-3),)
_TRADES = Fill("DESK", "ES", 10**18, -2.0, 6000.25, "E1"), BadFill(None, 7, "?"), Holdings(b"{}")

SEEDS = [
    _HEADER + b"".join(map(records.encode, _TRADES)),
    _HEADER + records.encode(Configure(_BOOK)),
    _HEADER + records.encode(Flush()) + records.encode(Silence(0.5, 10**18)),
    _HEADER
    + records.encode_names(_NAMES, 0)
    + records.encode(Ticks(_NAMES, _CODES, _TIMES, _BIDS, _BIDS))
    + records.encode(Ticks(_NAMES, _CODES, _TIMES, _BIDS, _BIDS + 1)),
    _HEADER
    + records.encode_names(_NAMES, 0)
    + records.frame(
        records.COMPACT,
        *records.encode_compact(Ticks(_NAMES, _CODES, _TIMES, _BIDS, _BIDS / 3), True),
    ),
]


def mended(data: bytes) -> bytes:
    head, *parts = data.split(_MARK)
    kinds = (int.from_bytes(part[4:8], "little") for part in parts)
    return head + b"".join(map(records.frame, kinds, (part[12:] for part in parts)))


def one_input(data: bytes) -> None:
    records.is_torn(data)
    for segment in data, mended(data):
        with contextlib.suppress(StorageError):
            for event in journal.read_events(segment, 0, "the segment"):
                if isinstance(event, Ticks):
                    assert len(event.symbol) == len(event.bid) == len(event.ask) == len(event)
                    assert all(0 <= code < len(event.names) for code in event.symbol.tolist())
