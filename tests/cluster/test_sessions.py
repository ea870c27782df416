"""The archive of a sharded service."""

import contextlib
import shutil

import numpy as np

from streamanova.model.ticks import Ticks
from streamanova.service.moving import move
from streamanova.storage import journal, pending, shard_layout
from streamanova.storage.archive import Archive
from tests.cluster.driven import DrivenFront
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


def test_ten_days_with_kills_and_a_move_leave_the_archive_of_one_unbroken_monitor(desk):
    random = np.random.default_rng(17)
    desk.configure(BOOK, tables="[storage]\ncheckpoint_every = 0.05")
    state, archive, kept = desk.state, Archive(desk.state), dict.fromkeys(PAIRS, 0)

    @contextlib.contextmanager
    def sending_up_to(stop, shards=2):
        with desk.driven(DrivenFront, shards=shards) as client:
            for hedge, start in kept.items():
                if start < stop:
                    client.send(rows_of(hedge, start, stop), rows=200)
            yield client

    midday = 2 * int(random.integers(start_of(TICKS, 2), start_of(TICKS, 3)) // 2)
    for stop, seconds in (midday, 0), (start_of(TICKS, 5) + 200, 0), (start_of(TICKS, 7) + 200, 1):
        with sending_up_to(stop) as client:
            client.service.take_turn()
            desk.host.writes_until_kill = None if seconds else int(random.integers(2, 6))
            desk.host.settle()
            desk.host.advance(seconds)  # for the closes to reach the archive, or not
            for program in *client.service.fleet.shards.values(), client.service:
                program.kill()
        kept = {hedge: journalled(state, hedge) for hedge in PAIRS}

    noon = start_of(TICKS, 8) + 3000
    with sending_up_to(noon) as client:
        client.until(lambda: len(archive.finals()) >= 16)
    assert all(journalled(state, hedge) == noon for hedge in PAIRS)
    everything = [rows_of(hedge) for hedge in PAIRS]
    assert held(desk) == unbroken(desk, *(ticks[:noon] for ticks in everything))

    # As the first release left it, with only the shards' journals to fill an archive from.
    for folder in state / "archive", *state.glob(f"shards/*/{pending.FOLDER}"):
        shutil.rmtree(folder)
    kept = dict.fromkeys(PAIRS, noon)
    with sending_up_to(noon) as client:
        client.until(lambda: len(archive.finals()) == 16)
    move(state, 3)
    with sending_up_to(len(TICKS), shards=3) as client:
        client.until(lambda: len(archive.finals()) == 20)
        figures = client.subscriber.estimates
        client.until(lambda: all(e.usual and e.usual.sessions == 10 for e in figures.values()))
    estimates, alerts = unbroken(desk, *everything)
    assert held(desk) == (estimates, alerts)
    assert len(alerts) >= 20
    logged = [alert for alert in desk.logged() if alert.hedge]
    assert sorted(logged, key=lambda alert: (alert.time, alert.hedge)) == alerts
