"""The archive of a sharded service."""

import contextlib
import shutil

import numpy as np
import psutil
import pytest
import zmq

from streamanova.model.ticks import Ticks
from streamanova.service.moving import move
from streamanova.storage import journal, pending, shard_layout
from streamanova.storage.archive import Archive
from tests.cluster.support import kill_together, send, shard_processes, wait_for_end
from tests.service import support
from tests.service.days import days, held, start_of, unbroken

PAIRS = {"fund": ["FUND", "INDEX"], "other": ["OTHER", "FUTURE"]}
BOOK = support.FUND + '[[hedge]]\nname = "other"\ntarget = "FUTURE"\ninstrument = "OTHER"'
TICKS = days(10)


def rows_of(hedge, start=0, stop=None):
    """Each hedge has the same prices under names of its own, so each shard is fed by itself."""
    some = TICKS[start:stop]
    return Ticks(PAIRS[hedge], some.symbol, some.time, some.bid, some.ask)


def journalled(state, hedge):
    """How many of its ticks the hedge's shard has kept."""
    folder = shard_layout.shard_folder(state, shard_layout.read(state).hedges[hedge])
    events = (e for path in journal.segments_at(folder) for e in journal.read_segment(path))
    return sum(len(event) for event in events if isinstance(event, Ticks))


@pytest.mark.timeout(900)  # six starts of the service take a minute on a good day
def test_ten_days_with_kills_and_a_move_leave_the_archive_of_one_unbroken_monitor(
    make_desk, open_socket, scheduler
):
    desk, random = make_desk(""), np.random.default_rng(17)
    single = support.Desk(desk.folder)
    single.configure(BOOK, tables="[storage]\ncheckpoint_every = 0.05")
    state, archive, kept = desk.state_dir, Archive(desk.state_dir), dict.fromkeys(PAIRS, 0)

    @contextlib.contextmanager
    def sending_up_to(stop, *flags):
        desk.start("--scheduler", scheduler, *flags)
        with open_socket(zmq.PUSH) as feed:
            feed.linger = 0
            feed.connect(single.inlet)
            for hedge, start in kept.items():
                for row in range(start, stop, 200):
                    send(feed, rows_of(hedge, row, min(row + 200, stop)))
            yield shard_processes(psutil.Process().children(recursive=True))

    def has_passed(row):
        return any(journalled(state, hedge) >= row for hedge in PAIRS)

    midday = 2 * int(random.integers(start_of(TICKS, 2), start_of(TICKS, 3)) // 2)
    close = start_of(TICKS, 5)
    for stop, time_to_kill in (
        (midday + 2000, lambda: has_passed(midday)),
        (close + 200, lambda: has_passed(close)),
        (start_of(TICKS, 7) + 200, lambda: any(state.glob("archive/*/2026-01-11*"))),
    ):
        with sending_up_to(stop) as shards:
            desk.until(time_to_kill, glance=0.002)
            kill_together(desk.process, *shards)
            wait_for_end([desk.process, *shards])
        kept = {hedge: journalled(state, hedge) for hedge in PAIRS}

    noon = start_of(TICKS, 8) + 3000
    with sending_up_to(noon):
        desk.until(lambda: all(journalled(state, hedge) == noon for hedge in PAIRS))
        desk.until(lambda: len(archive.finals()) >= 16)
        assert desk.stop() == 0
    everything = [rows_of(hedge) for hedge in PAIRS]
    assert held(single) == unbroken(single, *(ticks[:noon] for ticks in everything))

    # As the first release left it, with only the shards' journals to fill an archive from.
    for folder in state / "archive", *state.glob(f"shards/*/{pending.FOLDER}"):
        shutil.rmtree(folder)
    kept = dict.fromkeys(PAIRS, noon)
    with sending_up_to(noon):
        desk.until(lambda: len(archive.finals()) == 16)
        assert desk.stop() == 0
    move(state, 3)
    with sending_up_to(len(TICKS), "--workers", "3"):
        desk.until(lambda: len(archive.finals()) == 20)
        figures = desk.subscriber.estimates
        desk.until(lambda: all(e.usual and e.usual.sessions == 10 for e in figures.values()))
        assert desk.stop() == 0
    estimates, alerts = unbroken(single, *everything)
    assert held(single) == (estimates, alerts)
    assert len(alerts) >= 20
    logged = [alert for alert in single.logged() if alert.hedge]
    assert sorted(logged, key=lambda alert: (alert.time, alert.hedge)) == alerts
