import csv
import errno
import gzip
import os
from datetime import datetime

import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova.analysis import export, frames
from streamanova.analysis.export import Exporter
from streamanova.model.errors import ConfigError, StorageError
from tests.analysis.samples import BARE, FULL, NOON, alert


def write(path, messages):
    with Exporter(path) as exporter:
        exporter.write(messages)
    return exporter


def rows(path):
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(path, "rt", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".CSV"])
def test_csv_holds_every_digit_and_leaves_unknowns_empty(tmp_path, suffix):
    write(tmp_path / f"day.1{suffix}", [BARE, alert(), FULL])
    bare, full = rows(tmp_path / f"day.1{suffix}")
    assert (bare["time"], bare["rho"], bare["session"]) == ("", "", "")
    assert (float(full["error"]), full["rho"]) == (FULL.error, "-0.25")
    assert datetime.fromisoformat(full["time"]) == NOON
    assert [row["kind"] for row in rows(tmp_path / f"day.1.alerts{suffix}")] == ["jump"]
    assert len(list(tmp_path.iterdir())) == 2


def test_parquet_is_written_in_chunks_and_equals_the_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_CHUNK_ROWS", 4)
    messages = [BARE] * 5 + [FULL] * 5
    exporter = write(tmp_path / "out.parquet", messages)
    assert pq.ParquetFile(exporter.path).num_row_groups == 3
    assert pq.read_table(exporter.path).equals(frames.to_arrow(messages))
    assert pq.read_table(exporter.alerts_path).equals(frames.to_arrow([], "alerts"))
    assert pq.read_schema(exporter.path).metadata[b"streamanova.schema"] == b"1"


def test_a_quiet_run_replaces_the_alerts_of_an_earlier_one(tmp_path):
    write(tmp_path / "out.csv", [FULL, alert()])
    exporter = write(tmp_path / "out.csv", [FULL])
    assert exporter.alerts_path.read_text().startswith('"hedge","time","id"')
    assert rows(exporter.alerts_path) == []


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+A", "'+A"),
        ("-PUT+CALL", "'-PUT+CALL"),
        ("@ES", "'@ES"),
        (" =1", "' =1"),
        ("\t=1", "\\t=1"),
        ("A\x1b[31m\r\nB", "A\\x1b[31m\\r\\nB"),
        ('a,"b" é', 'a,"b" é'),
    ],
)
def test_a_name_stays_text_in_csv_and_exact_in_parquet(tmp_path, name, cell):
    (row,) = rows(write(tmp_path / "out.csv", [alert(name, name)]).alerts_path)
    assert row["hedge"] == row["message"] == cell
    table = pq.read_table(write(tmp_path / "out.parquet", [alert(name)]).alerts_path)
    assert table["hedge"].to_pylist() == [name]


@given(names=st.lists(st.text(), min_size=1, max_size=20))
def test_any_name_takes_one_printable_line(tmp_path, names):
    path = write(tmp_path / "out.csv", [alert(name, leg=name) for name in names]).alerts_path
    lines = path.read_text(encoding="utf-8").splitlines()
    assert len(lines) == len(names) + 1
    assert all(line.isprintable() for line in lines)
    assert not any(row["hedge"].startswith(tuple("=+-@")) for row in rows(path))


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_a_failed_run_leaves_the_earlier_files(tmp_path, name, monkeypatch):
    monkeypatch.setattr(export, "_CHUNK_ROWS", 1)
    exporter = write(tmp_path / name, [FULL, alert()])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt), exporter:
        exporter.write([BARE, alert("other")])
        raise KeyboardInterrupt
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_full_disk_is_named_and_replaces_neither_file(tmp_path, monkeypatch):
    write(tmp_path / "out.csv", [FULL, alert()])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    synced = []

    def room_for_one(descriptor):
        if synced:
            raise OSError(errno.ENOSPC, "")
        synced.append(descriptor)

    monkeypatch.setattr(os, "fsync", room_for_one)
    with pytest.raises(StorageError, match=r"cannot write .*out\.csv: No space left"):
        write(tmp_path / "out.csv", [BARE])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_link_stays_a_link_and_a_private_file_private(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "latest.csv"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write(link, [FULL])
    assert link.is_symlink()
    assert len(rows(real)) == 1
    assert real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("out.xlsx", r"must end in \.csv or \.csv\.gz or \.parquet"),
        ("nowhere/out.csv", "the folder .*nowhere does not exist"),
        ("folder.csv", "is not a plain file"),
        ("ticks.csv", "is one of the input files"),
    ],
)
def test_a_bad_path_is_refused_before_any_work(tmp_path, name, cause):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "ticks.csv").touch()
    with pytest.raises(ConfigError, match=cause):
        Exporter(tmp_path / name, inputs=["-", tmp_path / "ticks.csv"])
