"""Checkpoints and the alert log, and every parser against changed bytes."""

import importlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova.model.errors import StorageError
from streamanova.storage import alert_log, checkpoints, disk
from streamanova.storage.checkpoints import Checkpoint
from tests.storage.support import alert

scalars = st.sampled_from(["i8", "f8", "f4", "u1", "?"]).map(np.dtype)


def structured(kinds):
    field = kinds | st.tuples(kinds, st.integers(1, 3).map(lambda length: (length,)))
    fields = st.dictionaries(st.sampled_from("abcd"), field, min_size=1)
    return fields.map(lambda fields: np.dtype(list(fields.items()), align=True))


@given(st.recursive(scalars, structured, max_leaves=5), st.integers(0, 3), st.text())
def test_a_checkpoint_comes_back_as_it_was(dtype, rows, text):
    array = np.frombuffer(np.random.default_rng(0).bytes(rows * dtype.itemsize), dtype)
    back = checkpoints.decode(b"".join(checkpoints.encode(Checkpoint({text: 1}, {text: array}))))
    assert back.facts == {text: 1}
    assert back.arrays[text].dtype == dtype
    assert back.arrays[text].view("u1").tobytes() == array.view("u1").tobytes()


def test_a_checkpoint_torn_or_changed_at_any_byte_is_refused():
    data = b"".join(checkpoints.encode(Checkpoint({"alerts": 1}, {"a": np.arange(4.0)})))
    for at in range(len(data)):
        for damaged in data[:at], data[:at] + bytes([data[at] ^ 2]) + data[at + 1 :]:
            with pytest.raises(StorageError, match="torn or corrupt"):
                checkpoints.decode(damaged)


def test_a_checkpoint_cannot_hold_objects(monkeypatch):
    monkeypatch.setattr(checkpoints, "_describe", lambda _: "|O")
    data = b"".join(checkpoints.encode(Checkpoint({}, {"a": np.zeros(1)})))
    with pytest.raises(StorageError, match="a field of type"):
        checkpoints.decode(data)


@given(st.lists(st.text(), max_size=4), st.data())
def test_an_alert_log_torn_anywhere_gives_its_whole_lines(texts, data):
    entries = [(number, alert(number, text)) for number, text in enumerate(texts, 1)]
    file = b"".join(alert_log.encode(*entry) for entry in entries)
    assert list(alert_log.read_lines(file, "it")) == entries
    torn = file[: data.draw(st.integers(0, len(file)))]
    assert list(alert_log.read_lines(torn, "it")) == entries[: torn.count(b"\n")]


def test_a_damaged_line_is_skipped_and_its_number_is_not_used_again(tmp_path, caplog):
    lines = [alert_log.encode(number, alert(number)) for number in (1, 2, 3, 4)]
    path = disk.numbered(tmp_path, 1, alert_log.SUFFIX)
    path.write_bytes(lines[0] + lines[1] + lines[2].replace(b"moved", b"maved") + lines[3][:30])
    log = alert_log.AlertLog(tmp_path)
    assert log.count == 3
    log.append([(4, alert(4))])
    log.close()
    assert [number for number, _ in alert_log.read(tmp_path)] == [1, 2, 4]
    assert "line 3, has a wrong checksum" in caplog.text


edits = st.tuples(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=4) | st.just(b"-1"))


@pytest.mark.parametrize("name", ["journal", "checkpoint", "alert_log"])
@given(data=st.data(), edits=st.lists(edits, max_size=3))
def test_changed_bytes_crash_no_parser(name, data, edits):
    target = importlib.import_module(f"fuzz.targets.{name}")
    file = data.draw(st.sampled_from(target.SEEDS))
    for share, removed, added in edits:
        at = int(share * len(file))
        file = file[:at] + added + file[at + removed :]
    target.one_input(file)


def test_a_checkpoint_holds_every_kind_of_number_that_a_kernel_may_use():
    table = np.ones(2, "?, i1, u1, i2, u2, i4, u4, i8, u8, f4, f8")
    data = b"".join(checkpoints.encode(checkpoints.Checkpoint({}, {"table": table})))
    assert checkpoints.decode(data).arrays["table"].tolist() == table.tolist()
