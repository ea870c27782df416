"""Retention, and a disk that fails."""

import contextlib
import errno
import os
from types import SimpleNamespace

import pytest

from streamanova import Hedge
from streamanova.config.service import StorageConfig
from streamanova.engine.events import Configure
from streamanova.storage import alert_log, checkpoints, disk, journal
from streamanova.storage.checkpoints import Checkpoint
from streamanova.storage.store import Store
from tests.storage.support import BOOK, alert, rows, ticks


@contextlib.contextmanager
def opened(folder, book=BOOK, **config):
    with contextlib.closing(Store(folder, StorageConfig(**config))) as store:
        store.begin(lambda: [Configure(book)], journal.Position())
        yield store


def checkpoint(store, alerts_needed_from=10**9):
    store.checkpoint(Checkpoint({}, {}), alerts_needed_from)
    store.wait_for_checkpoint()


def size_of(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


@pytest.mark.parametrize("count", [3, 50_000])
def test_a_batch_is_in_the_journal_by_the_time_its_work_returns_or_fails(tmp_path, count):
    batches = [ticks(0, count), ticks(count, count)]
    with opened(tmp_path) as store:
        assert store.record_during(batches[0], lambda: "done") == "done"
        sizes = [size_of(store.journal_folder)]
        with pytest.raises(ZeroDivisionError):
            store.record_during(batches[1], lambda: 1 / 0)
        sizes.append(size_of(store.journal_folder))
    assert 3 * count < sizes[0] < sizes[1] == size_of(store.journal_folder)
    assert rows(journal.read_from(store.journal_folder, journal.Position()))[1:] == rows(batches)


def test_the_journal_stays_within_its_size_and_every_checkpoint_keeps_its_ticks(tmp_path):
    with opened(tmp_path, max_size=10**6) as store:
        for start in range(0, 150_000, 200):
            store.record(ticks(start, 200))
            if store.wants_checkpoint:
                checkpoint(store)
            assert size_of(store.journal_folder) <= 10**6
    assert size_of(store.journal_folder) > 500_000
    paths = list(store.checkpoint_folder.iterdir())
    assert len(paths) == checkpoints.KEPT
    for path in paths:
        start = journal.Position(*checkpoints.decode(path.read_bytes()).facts["journal"])
        assert journal.missing_segments(store.journal_folder, start) == 0
        assert rows(journal.read_from(store.journal_folder, start))[-1][1] == 149_999


def test_old_segments_go_but_not_those_that_recovery_needs(tmp_path):
    for _ in range(3):
        with opened(tmp_path) as store:
            store.record(ticks(0))
    for number in 1, 2:
        os.utime(disk.numbered(store.journal_folder, number, journal.SUFFIX), (0, 0))
    with opened(tmp_path) as store:
        checkpoint(store)
        assert disk.numbers_in(store.journal_folder, journal.SUFFIX) == [1, 2, 3, 4]
        for _ in range(checkpoints.KEPT):
            checkpoint(store)
        assert disk.numbers_in(store.journal_folder, journal.SUFFIX) == [3, 4]


def test_the_alert_log_is_bounded_but_keeps_what_an_outlet_has_not_taken(tmp_path):
    with opened(tmp_path, max_alerts_size=10**7) as store:
        for number in range(1, 21):
            store.log_alerts([alert(number, "x" * 10**6)])
            checkpoint(store, alerts_needed_from=2)
        assert next(alert_log.read(store.alert_folder, 2))[0] == 2
        checkpoint(store)
        assert size_of(store.alert_folder) <= 10**7
    with opened(tmp_path) as store:
        assert store.log_alerts([alert(21)])[0][0] == 21


def test_a_book_larger_than_a_segment_does_not_make_one_for_each_tick(tmp_path):
    book = tuple(Hedge(f"TARGET{number}", "B") for number in range(3000))
    with opened(tmp_path, book, max_size=10**6) as store:
        for start in range(5):
            store.record(ticks(start))
    assert len(journal.segments_at(tmp_path)) == 1


def test_an_alert_whose_sync_failed_is_logged_once(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    with opened(tmp_path) as store:
        monkeypatch.setattr(disk, "sync", fail)
        store.log_alerts([alert(1)])
        assert store.fault == "Input/output error"
        monkeypatch.undo()
        checkpoint(store)
        assert store.fault is None
    assert list(alert_log.read(store.alert_folder)) == [(1, alert(1))]


@pytest.mark.parametrize(("free", "over"), [(20_000, False), (10**7, True)])
def test_a_fault_lasts_until_there_is_real_room(tmp_path, monkeypatch, free, over):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free))
    with opened(tmp_path) as store:
        store.fault = "No space left on device"
        checkpoint(store)
        assert (store.fault is None) == over
