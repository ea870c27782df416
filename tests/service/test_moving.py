"""A state directory dealt to another number of shards. tests/cluster runs one that has been."""

import itertools
import shutil
from pathlib import Path

import pytest

from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY
from streamanova.service import moving
from streamanova.service.moving import move, swap_in
from streamanova.storage import actions, shard_layout
from streamanova.storage.archive import Archive
from tests.service import trading
from tests.service.support import cli

MORNING, AFTERNOON = trading.events()[:900], trading.events()[900:]


def run(desk, events):
    with desk.driven() as client:
        client.send_events(events)
        client.reaches([e for e in events if isinstance(e, Ticks)][-1].time[-1])
        shown = client.snapshot(), client.snapshot("several").estimates
        client.service.stop()  # before its feed does, which would be a break
        return shown


@pytest.fixture
def desk(desk):
    desk.configure(trading.BOOK)
    run(desk, MORNING)
    return desk


def test_to_three_shards_to_two_and_back_in_mid_session_changes_nothing(desk):
    mute = actions.mute(desk.state, 3600, hedge="plain")
    assert "--workers 3" in cli("move", desk.config, "--shards", 3).stdout
    assert len(set(shard_layout.read(desk.state).hedges.values())) == 3
    move(desk.state, 2)
    move(desk.state, None)
    tomorrow = trading.ticks()[list(range(50))]
    tomorrow.time += DAY
    book, session = run(desk, AFTERNOON)
    said, monitor = desk.after(trading.events())
    assert book.estimates == monitor.estimates()
    assert session[0].time.timestamp() < trading.OPEN / 1e9 + 120
    assert [(a.id, a.state) for a in desk.logged()] == [
        (m.id, m.state) for m in said if m.type == "alert"
    ]
    run(desk, [tomorrow])
    said += monitor.update(tomorrow)
    yesterday = (m for m in said if m.type == "estimate" and m.session == "2026-01-05")
    assert Archive(desk.state).estimates(usual=False) == sorted(yesterday, key=lambda e: e.hedge)
    assert actions.read(desk.state) == [mute]
    assert cli("analyze", desk.state / "before-move-1").returncode == 0


def test_a_running_service_is_not_moved(desk):
    with desk.driven(), pytest.raises(StorageError, match="in use"):
        move(desk.state, 2)


class Killed(BaseException):
    pass


def test_a_swap_that_is_killed_at_any_step_is_refused_by_run_and_finished_by_move(
    desk, monkeypatch
):
    def files(state):
        return {str(p.relative_to(state)) for p in state.rglob("*.*") if "moving" not in p.parts}

    with monkeypatch.context() as patch:
        patch.setattr(moving, "swap_in", lambda _: None)
        move(desk.state, 2)
    whole = Path(shutil.copytree(desk.state, desk.folder / "whole"))
    swap_in(whole)
    rename = Path.rename
    for fatal in itertools.count(1):
        state, steps = (
            Path(shutil.copytree(desk.state, desk.folder / str(fatal))),
            itertools.count(),
        )

        def mortal(*paths, steps=steps, fatal=fatal):
            if next(steps) == fatal:
                raise Killed
            return rename(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", mortal)
            try:
                swap_in(state)
                break
            except Killed:
                pass
        with pytest.raises(StorageError, match="run `streamanova move` again"):
            shard_layout.check_mode(state, sharded=True)
        move(state, 2)
        assert files(state) == files(whole)
    assert fatal > 6
