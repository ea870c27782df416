import itertools
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova import simulate
from streamanova.config.accounts import Account, LedgerConfig
from streamanova.engine.events import Configure, Flush, Silence
from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks
from streamanova.model.trades import (
    Acknowledgement,
    BadFill,
    Cash,
    Fill,
    Holdings,
    Position,
    Refusal,
)
from streamanova.storage import journal, records
from tests.storage.support import BOOK, rows, ticks


@st.composite
def batches(draw):
    names = draw(st.lists(st.text(max_size=4), min_size=1, max_size=3))
    row = st.tuples(
        st.integers(0, len(names) - 1), st.integers(-9, 2**62), st.floats(), st.floats()
    )
    columns = zip(*draw(st.lists(row, min_size=1, max_size=3)), strict=True)
    symbol, time, bid, ask = map(np.array, columns, ("i4", "i8", "f8", "f8"))
    return Ticks(names, symbol, time, bid, bid if draw(st.booleans()) else ask)


silences = st.builds(Silence, st.floats(0, 2), st.integers(0, 2 * 10**18))
numbers, words = st.floats(allow_nan=False), st.text(st.characters(), max_size=2)
maybe = st.none() | words
fills = st.builds(
    Fill, words, words, st.integers(), numbers, st.none() | numbers, maybe, numbers, maybe, maybe
)
trades = (
    fills
    | st.builds(Cash, words, st.integers(), numbers, maybe, maybe, maybe)
    | st.builds(Acknowledgement, maybe, st.integers())
    | st.builds(Refusal, maybe, st.integers())
    | st.builds(Position, words, words, st.integers(), numbers)
    | st.builds(BadFill, st.none() | words, st.integers(), words)
    | st.builds(Holdings, st.binary(max_size=4))
)
events = st.lists(
    batches() | silences | trades | st.sampled_from([Flush(), Configure(())]), max_size=6
)


def write(folder, events):
    """The segment's path, its events, and the size at which each is whole."""
    segment = journal.Segment(folder, 1, [Configure(BOOK)])
    ends = itertools.accumulate(map(segment.append, events), initial=segment.mark().offset)
    written = segment.path, [Configure(BOOK), *events], list(ends)
    segment.close()
    return written


@settings(max_examples=15)
@given(events)
def test_a_tail_torn_at_any_byte_is_cut_and_all_before_it_is_read(events):
    with tempfile.TemporaryDirectory() as folder:
        path, events, ends = write(Path(folder), events)
        data = path.read_bytes()
        bounds = [0, len(records.JOURNAL.header())]
        bounds += [record.end for record in records.scan(data, bounds[1])]
        with path.open("r+b", buffering=0) as file:
            for size in range(len(data) + 1):
                file.seek(0)
                file.write(data[:size])
                whole = [event for event, end in zip(events, ends, strict=True) if end <= size]
                file.truncate()
                assert rows(journal.read_from(path.parent, journal.Position())) == rows(whole)
                assert path.stat().st_size == max(end for end in bounds if end <= size)


@given(st.lists(fills, min_size=1, max_size=3))
def test_a_run_of_fills_comes_back_as_it_was(run):
    data = records.JOURNAL.header() + records.encode_trades(run)
    assert list(journal.read_events(data, 0, "it")) == run


def test_the_ledgers_settings_come_back_as_they_were(tmp_path):
    accounts = [
        Account("FIRM", of="*", loss_limit=5, loss_from="24h"),
        Account("A", session="09:30-16:00"),
    ]
    contracts = {"DAX": {"kind": "future", "multiplier": 25, "currency": "EUR"}}
    currencies = {"EUR": "EURUSD", "HKD": 0.128}
    defaults = {"max_gap": "2m", "days": "mon-fri", "severity": {"loss_limit": "warning"}}
    book = Configure(BOOK, LedgerConfig.of(accounts, contracts, currencies, defaults))
    assert list(journal.read_segment(write(tmp_path, [book])[0]))[-1] == book


def test_damage_at_any_byte_loses_only_its_own_record(tmp_path):
    events = [ticks(0), Flush(), ticks(10), Silence(0.5, 7), ticks(20)]
    path, events, ends = write(tmp_path, events)
    data = path.read_bytes()
    for record in records.scan(data, len(records.JOURNAL.header())):
        left = [event for event, end in zip(events, ends, strict=True) if end != record.end]
        for at in range(record.start, record.end):
            damaged = data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :]
            assert rows(journal.read_events(damaged, 0, "it")) == rows(left)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_flipped_bit_in_the_version_is_damage_and_a_later_version_is_not(version, caplog):
    header, body = records.JOURNAL.header(version), records.encode(Flush())
    data = (header[:-4] if version == 1 else header) + body  # the first had no checksum
    for bit in range(32):
        damaged = bytearray(data)
        damaged[len(records.JOURNAL.magic) + bit // 8] ^= 1 << bit % 8
        caplog.clear()
        assert list(journal.read_events(bytes(damaged), 0, "it")) == [Flush()]
        assert "does not begin as a journal does" in caplog.text
    with pytest.raises(StorageError, match=r"has format 4.*upgrade"):
        list(journal.read_events(records.JOURNAL.header(4) + body, 0, "it"))


def test_damage_in_the_middle_is_reported_and_left_in_place(tmp_path, caplog):
    path, events, ends = write(tmp_path, [ticks(0), ticks(10), ticks(20)])
    data = bytearray(path.read_bytes())
    data[ends[2] - 1] ^= 1
    path.write_bytes(data)
    assert rows(journal.read_from(tmp_path, journal.Position())) == rows(events[:2] + events[3:])
    assert f"skipped {ends[2] - ends[1]} damaged bytes at byte {ends[1]}" in caplog.text
    assert path.read_bytes() == data


@pytest.mark.parametrize(
    ("tail", "cut"),
    [
        (records.encode(ticks(9, 5000))[:-7], True),
        (bytes(100_000), True),
        (np.random.default_rng(0).bytes(100_000), False),
        (records.encode(ticks(9, 5000))[:-1] + b"?", False),
    ],
    ids=["a long write", "zeros", "noise", "a whole record that is damaged"],
)
def test_a_large_tail_is_cut_only_if_it_is_merely_torn(tmp_path, caplog, tail, cut):
    path, events, _ = write(tmp_path, [ticks(0)])
    data = path.read_bytes()
    path.write_bytes(data + tail)
    assert rows(journal.read_segment(path)) == rows(events)
    assert path.read_bytes() == data + tail  # a mere reader mends nothing
    assert rows(journal.read_from(tmp_path, journal.Position())) == rows(events)
    assert path.read_bytes() == (data if cut else data + tail)
    assert f"{len(tail)} bytes" in caplog.text


@given(
    st.lists(
        st.tuples(st.integers(-(2**63), 2**63 - 1), st.floats(), st.floats() | st.just(-0.0)),
        max_size=3,
    ),
    st.integers(0, 12),
    st.sampled_from([1e-6, 1, 300, 2e7, 1e15]),
    st.booleans(),
)
def test_a_compact_batch_keeps_every_bit(odd_rows, decimals, size, quotes):
    batch, random = ticks(10**18, records.LEAST_COMPACT_TICKS), np.random.default_rng(decimals)
    batch.bid, batch.ask = random.uniform(-size, size, (2, len(batch))).round(decimals)
    for row, (time, bid, ask) in enumerate(odd_rows, 1):
        batch.time[row], batch.bid[row], batch.ask[row] = time, bid, ask
    batch.ask = batch.ask if quotes else batch.bid
    data = records.encode_names(batch.names, 0) + records.encode(batch)
    assert list(records.scan(data, 0))[-1].kind == records.COMPACT
    header = records.JOURNAL.header()
    assert rows(journal.read_events(header + data, 0, "it")) == rows([batch])


def test_trades_in_cents_take_seven_bytes_each():
    day = simulate("linear", noisy=True, ticks_per_second=50, seconds="5m").ticks("A", "B")
    day.bid = day.ask = day.bid.round(2)
    assert len(records.encode(day)) < 7.1 * len(day)


def test_reading_can_start_at_a_mark(tmp_path):
    segment = journal.Segment(tmp_path, 1, [Configure(BOOK)])
    segment.append(ticks(0))
    mark = segment.mark()
    segment.append(ticks(10))
    segment.close()
    assert rows(journal.read_from(tmp_path, mark)) == rows([ticks(10)])
