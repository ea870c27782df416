"""Closed sessions on their way from the pending files to Parquet, and back."""

import glob
import itertools
import os
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import pandas
import polars
import pyarrow.parquet as pq
import pytest
from msgspec.structs import replace

from streamanova import Hedge, read_sessions
from streamanova.engine.events import Configure
from streamanova.engine.transfer import renamed
from streamanova.model.errors import ConfigError, StorageError
from streamanova.model.messages import (
    Alert,
    Anova,
    Candidate,
    Delta,
    Estimate,
    Horizon,
    Money,
    Selection,
    Statement,
)
from streamanova.model.trades import BadFill, Fill, Holdings, Position
from streamanova.storage import actions, journal, pending, shard_layout
from streamanova.storage.archive import VERSION_KEY, Archive

BOOK = {name: Hedge(name, "X", name=name, quantity=5) for name in "AB"}
RICH = {
    "anova": Anova(7, rho=1 / 3),
    "horizons": (Horizon(1, 9, error=0.1), Horizon(4), Horizon(16)),
    "delta": Delta(False, value=-0.0),
    "money": Money(risk=12.5, positions={"=A": 5.0, "X": -4.0}, trade={"X": 1e-300}),
    "ratios": {"X": 0.8, "Y": None},
    "candidates": (Candidate("Z", 0.25, understated=True),),
    "error_interval": (0.5, 2.0),
    "parts": ("A", "é"),
}


def session(hedge, day, points=3):
    """Its messages, in the order in which a monitor gives them."""
    opens = datetime(2026, 1, day, 15, tzinfo=UTC)
    times = [opens + timedelta(minutes=minute) for minute in range(points + 1)]
    extras = RICH if hedge == "A" else {}
    course = [
        Estimate(hedge, time, "ok", "ok", session=f"{opens:%F}", r2=0.9, **extras) for time in times
    ]
    fired = Alert(hedge, opens, f"{hedge}{day}", "gap", "info", "firing", None, "Gone.", opens)
    fired = replace(fired, evidence={"symbols": ["X"], "move": None}, group="gap:X")
    ended = replace(fired, time=times[-1], state="resolved", reason="session_end")
    return [fired, *course[:-1], ended, replace(course[-1], status="closed", final=True)]


def put(state, *runs):
    """Each run of messages as a pending file. Gives the last one's number."""
    writer = pending.PendingWriter(state / pending.FOLDER)
    for messages in runs:
        writer.add(messages, BOOK)
        writer.seal().close()
    return writer.number


def file(state, *runs, shard=0):
    number = put(state, *runs)
    return Archive(state).add_closed(state / pending.FOLDER, number, shard)


def assert_holds(state, *sessions):
    messages, archive = list(itertools.chain(*sessions)), Archive(state)
    assert archive.estimates(usual=False) == [m for m in messages if m.type == "estimate"]
    alerts = (m for m in messages if m.type == "alert")
    assert archive.alerts() == sorted(alerts, key=lambda alert: alert.time)


def test_every_field_comes_back_and_an_open_session_waits_for_its_close(tmp_path):
    a5, b5, a6 = session("A", 5), session("B", 5), session("A", 6)
    assert file(tmp_path, b5[:2] + a5, a6[:3]) == 1
    assert_holds(tmp_path, a5)
    assert file(tmp_path, b5[2:] + a6[3:]) == 2
    assert_holds(tmp_path, a5, b5, a6)
    assert Archive(tmp_path).hedges() == tuple(BOOK.values())
    assert sum(path.stat().st_size for path in (tmp_path / pending.FOLDER).iterdir()) < 100


def test_each_date_keeps_its_own_book_with_the_hedges_that_had_no_session(tmp_path):
    reloaded = {
        "A": Hedge("A", "X", quantity=5, budget=9, name="A"),
        "C": Hedge("C", "X", name="C"),
    }
    writer, (*monday, final) = pending.PendingWriter(tmp_path / pending.FOLDER), session("A", 5)
    writer.add(monday, BOOK)
    writer.add([final, *session("A", 7)], reloaded)  # the reload came before the close was seen
    writer.seal().close()
    archive = Archive(tmp_path)
    archive.add_closed(tmp_path / pending.FOLDER, writer.number, 0)
    assert archive.book("2026-01-05") == archive.book("2026-01-06") == tuple(BOOK.values())
    assert archive.book("2026-01-07") == tuple(reloaded.values())
    assert [hedge.name for hedge in read_sessions(tmp_path, since="2026-01-07").hedges] == [
        "A",
        "C",
    ]


def account_day(account, day):
    """An alert and the final statement that follows it."""
    fired, *_, final = session("A", day)
    figures = {"pnl": -0.1 * day, "positions": {"=A": 5.0}, "pnl_by_symbol": {"": 1.0}}
    members = ("DESK",) if account == "FIRM" else ()
    statement = Statement(account, final.time, final.session, True, members=members, **figures)
    return [replace(fired, hedge="", account=account), statement]


def test_each_days_statements_and_account_alerts_are_kept_once(tmp_path):
    desk, firm, later = account_day("DESK", 5), account_day("FIRM", 5), account_day("DESK", 6)
    running = replace(later[1], final=False)
    file(tmp_path, [*desk, *firm, later[0], running])
    file(tmp_path, [*desk, later[0]], later[1:])  # as a recovery repeats them
    archive = Archive(tmp_path)
    assert archive.statements() == [firm[1], desk[1], later[1]]
    assert archive.alerts() == [desk[0], firm[0], later[0]]
    assert archive.statements(Selection(("FIRM",))) == [firm[1]]
    assert archive.statements(Selection(last=1)) == [firm[1], later[1]]
    assert archive.dates() == ["2026-01-05", "2026-01-06"]
    assert list(read_sessions(tmp_path).statements) == archive.statements()


def test_what_a_recovery_repeats_is_stored_once(tmp_path):
    a5, a6 = session("A", 5), session("A", 6)
    put(tmp_path, a5[:3])
    file(tmp_path, a5[1:] + a6[:2])
    assert file(tmp_path, a5[3:] + a6) == 1
    assert_holds(tmp_path, a5, a6)


def test_a_hedge_that_starts_afresh_has_two_sessions_of_one_date(tmp_path):
    morning = session("A", 5)
    later = [replace(m, time=m.time + timedelta(hours=1)) for m in morning if m.type == "estimate"]
    assert file(tmp_path, morning) == file(tmp_path, later) == 1
    assert_holds(tmp_path, morning, later)


def test_a_session_that_a_reload_renames_is_whole_under_its_last_name(tmp_path):
    old, new = Hedge("B", "X"), Hedge("B", ["X", "Y"])
    before, after = ([replace(m, hedge=h.name) for m in session("B", 5)] for h in (old, new))
    writer = pending.PendingWriter(tmp_path / pending.FOLDER)
    writer.add(before[:3], {})
    writer.note_renames(renamed([old], [new]))
    writer.seal().close()
    file(tmp_path, session("A", 4))  # which carries the open session into another file
    file(tmp_path, after[3:])
    assert_holds(tmp_path, session("A", 4), after)


def test_the_course_has_at_most_a_point_a_minute(tmp_path):
    _, first, second, _, _, final = session("B", 5)
    between = replace(first, time=first.time + timedelta(seconds=30))
    put(tmp_path, [first, between])
    file(tmp_path, [between, second, final])  # after a restart, which forgets the minute
    assert_holds(tmp_path, [first, second, final])


class Killed(BaseException):
    pass


def test_a_kill_at_any_step_of_the_close_loses_nothing_and_stores_nothing_twice(
    tmp_path, monkeypatch
):
    days = [session("A", 5), session("B", 5), session("A", 6)]
    (start := tmp_path / "start").mkdir()
    number = put(start, *days, (b6 := session("B", 6))[:3])
    for fatal in itertools.count():
        state, steps = Path(shutil.copytree(start, tmp_path / str(fatal))), itertools.count()

        def mortal(work, steps=steps, fatal=fatal):
            def step(*arguments, **options):
                if next(steps) >= fatal:
                    raise Killed
                return work(*arguments, **options)

            return step

        with monkeypatch.context() as patch:
            for name in "replace", "unlink":
                patch.setattr(Path, name, mortal(getattr(Path, name)))
            try:
                Archive(state).add_closed(state / pending.FOLDER, number, 0)
                break
            except Killed:
                pass
        file(state, b6[3:])
        assert_holds(state, *days, b6)
        assert len(pq.read_table(state / "archive/courses")) == 4 * 3
    assert fatal > 10


def test_shards_share_one_archive_that_other_tools_read_as_it_is(tmp_path):
    file(tmp_path, session("A", 5), session("A", 6))
    file(tmp_path, session("B", 5), shard=1)
    finals = pandas.read_parquet(tmp_path / "archive/finals")
    assert list(zip(finals.hedge, finals.session, strict=True)) == [
        ("A", "2026-01-05"),
        ("B", "2026-01-05"),
        ("A", "2026-01-06"),
    ]
    assert (finals.money_risk[0], finals.horizon_1_error[0]) == (12.5, 0.1)
    assert polars.read_parquet(tmp_path / "archive/courses")["r2"].to_list() == [0.9] * 9
    assert polars.read_parquet(tmp_path / "archive/alerts")["session"].n_unique() == 2


@pytest.mark.parametrize("table", ["finals", "courses", "alerts"])
def test_the_documented_recipes_read_old_and_new_files_together(table, tmp_path, monkeypatch):
    root = Path(__file__).parents[2]
    state = Path(shutil.copytree(root / "tests/fixtures/archive-v1", tmp_path / "state"))
    file(state, session("A", 6)[3:])
    old, new = map(pq.read_table, sorted((state / "archive" / table).glob("*.parquet")))
    assert set(new.column_names) > set(old.column_names)
    recipe = (root / "docs/storage.md").read_text("utf-8").split("```python")[1].split("```")[0]
    names = {"glob": glob, "pandas": pandas, "polars": polars, "duckdb": duckdb}
    monkeypatch.chdir(tmp_path)
    exec(recipe.replace("finals", table), names)
    for frame in names["in_pandas"], names["in_polars"], names["in_duckdb"]:
        assert (len(frame), set(frame.columns)) == (len(old) + len(new), set(new.column_names))


def test_sessions_are_chosen_by_hedge_date_and_recency(tmp_path):
    file(tmp_path, *(session("A", day) for day in (5, 6, 7)), session("B", 5), session("B", 6))

    def chosen(**options):
        result = read_sessions(tmp_path, **options)
        names = [f"{e.hedge}{e.time.day}" for e in result.finals]
        assert [alert.id for alert in result.alerts if alert.state == "firing"] == names
        assert len(result.to_polars()) == 4 * len(names)
        return names

    assert chosen(hedges="B") == ["B5", "B6"]
    assert chosen(since="2026-01-06", until=datetime(2026, 1, 6, 23)) == ["A6", "B6"]
    assert chosen(last=1) == chosen(hedges=["A", "B", "C"], last=1) == ["B6", "A7"]
    assert read_sessions(tmp_path, "A", last=1).finals[0].usual.sessions == 2
    with pytest.raises(ConfigError, match="not a date"):
        chosen(since="5 January")
    with pytest.raises(ConfigError, match="not the state_dir"):
        read_sessions(tmp_path / "nowhere")


def rewrite(path, change):
    table = pq.read_table(path)
    pq.write_table(change(table), path)


def test_a_file_with_fewer_columns_or_more_still_opens(tmp_path):
    file(tmp_path, messages := session("A", 5))
    (path,) = tmp_path.glob("archive/finals/*")
    gone = ("money_positions", "candidates", "health", "error_interval_", "delta_")

    def other_release(table):
        kept = table.select([name for name in table.column_names if not name.startswith(gone)])
        return kept.append_column("money_colour", [["green"]])

    rewrite(path, other_release)
    final = replace(messages[-1], candidates=(), error_interval=None, delta=None)
    assert Archive(tmp_path).finals() == [replace(final, money=replace(final.money, positions={}))]
    rewrite(path, lambda table: table.replace_schema_metadata({VERSION_KEY: "2"}))
    with pytest.raises(StorageError, match=r"has format 2.*upgrade"):
        Archive(tmp_path).finals()


def test_a_damaged_file_costs_only_its_own_sessions(tmp_path, caplog):
    file(tmp_path, session("A", 5), session("A", 6))
    path = min(tmp_path.glob("archive/finals/*"))
    path.write_bytes(path.read_bytes()[:-20])
    assert [final.session for final in Archive(tmp_path).finals()] == ["2026-01-06"]
    assert f"{path} is damaged" in caplog.text


def test_files_go_at_their_age_and_only_courses_go_for_room(tmp_path):
    file(tmp_path, *(session("A", day) for day in (5, 6, 7)))
    archive = Archive(tmp_path)
    for path in archive.folder.glob("*/2026-01-05*"):
        os.utime(path, (0, 0))
    archive.prune(10**9, 400 * 86_400)
    assert_holds(tmp_path, session("A", 6), session("A", 7))
    size = sum(path.stat().st_size for path in archive.folder.glob("*/*"))
    archive.prune(size - 1, 400 * 86_400)
    assert archive.dates() == ["2026-01-06", "2026-01-07"]
    days = ("2026-01-06", "2026-01-07")
    assert [len(archive.estimates(Selection(since=day, until=day))) for day in days] == [1, 4]


def test_the_first_files_of_the_archive_and_of_trading_still_open(tmp_path):
    """`archive-v1` was written with `session` and the values below, and is never made again."""
    state = Path(shutil.copytree(Path(__file__).parents[1] / "fixtures/archive-v1", tmp_path / "s"))
    assert_holds(state, session("A", 5))
    file(state, session("A", 6)[3:])
    assert_holds(state, session("A", 5), session("A", 6))
    assert [(a.what, a.hedge, a.note) for a in actions.read(state)] == [("mute", "A", "halted")]
    assert shard_layout.read(state).accounts == {"DESK": 0}
    assert list(journal.read_segment(*journal.segments_at(state))) == [
        Configure((Hedge("A", "X", account="DESK"),)),
        Holdings(b"held"),
        Fill("DESK", "X", 10**18, -5.0, 23.5, "E17"),
        Position("DESK", "A", 10**18, 4.0),
        BadFill(None, 10**18, "no quantity"),
    ]
