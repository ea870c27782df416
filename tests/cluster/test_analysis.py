"""`analyze` on Dask workers says what one process says."""

import socket
import sys
from dataclasses import replace

import pytest

from streamanova import Hedge
from streamanova.analysis.job import Job, combine, run_job, run_part
from streamanova.cluster import analysis, connection
from streamanova.config.assignment import symbols_of
from streamanova.config.service import StorageConfig
from streamanova.engine.events import Configure
from streamanova.model.errors import ConfigError
from streamanova.storage import shard_layout as layout
from streamanova.storage.journal import Position
from streamanova.storage.store import Store
from tests.cluster.support import HEDGES, NAMES, book, halves, market
from tests.service.support import cli, cli_process

pytest.importorskip("distributed")


@pytest.fixture
def files(tmp_path):
    """A file for each pair of symbols and half day, with bad rows and prices; and a spare one."""
    (folder := tmp_path / "ticks").mkdir()
    for half, ticks in enumerate(halves(market("1h"))):
        for pair in range(3):
            own = ticks[ticks.symbol // 2 == pair]
            columns = own.time.tolist(), own.symbol.tolist(), own.bid.tolist()
            rows = [f"{t},{NAMES[s]},{p}" for t, s, p in zip(*columns, strict=True)]
            rows[50] = "soon,A,1"
            rows[101] = rows[101].rpartition(",")[0] + ",0"
            (folder / f"part{pair}{half}.csv").write_text("\n".join(["time,symbol,price", *rows]))
    (folder / "spare.csv").write_text(f"time,symbol,price\n{ticks.time[0]},SPARE,1\n")
    return folder


def write_journal(folder, hedges, *events):
    store = Store(folder, StorageConfig())
    store.begin(lambda: [Configure(tuple(hedges))], Position())
    for event in events:
        store.record(event)
    store.close()
    return str(folder)


def plain(findings):
    return vars(findings) | {"messages": list(findings.messages)}


def test_two_workers_print_what_one_process_prints(files, monkeypatch):
    (config := files.parent / "book.toml").write_text(book([*HEDGES, Hedge("TYPO", "Z")]))
    monkeypatch.chdir(files.parent)
    arguments = "analyze", "ticks", "--config", config, "--json"
    cli(*arguments)  # or the next command alone might say that it is compiling
    alone = cli(*arguments)
    split = cli_process(*arguments, "--workers", 2)
    assert (alone.returncode, split.returncode) == (0, 0)
    assert split.stdout == alone.stdout
    assert sorted(split.stderr.splitlines()) == sorted(alone.stderr.splitlines())
    assert '"type":"alert"' in alone.stdout
    assert all(word in alone.stderr for word in ("line 52", "dropped:", "TYPO", "SPARE"))


def test_a_part_reads_only_the_files_with_its_symbols(files):
    job = Job((str(files),), tuple(HEDGES[:3]))
    parts = analysis.by_hedge(analysis.with_single_files(job, absolute=True), 3)
    needs = [symbols_of(part.hedges) for part in parts]
    readers = [analysis.readers_of(replace(parts[0], files=(f,)), needs) for f in parts[0].files]
    parts = analysis.by_file(parts, readers)
    assert [[file.rpartition("/")[2] for file in part.files] for part in parts] == [
        ["part00.csv", "part01.csv", "spare.csv"],
        ["part10.csv", "part11.csv"],
        ["part20.csv", "part21.csv"],
    ]
    assert plain(combine(job, map(run_part, parts))) == plain(run_job(job))


def test_a_journal_is_split_unless_its_book_changed(tmp_path):
    first, second = halves(market("1h"))
    job = Job(
        (write_journal(tmp_path / "same", HEDGES, first, second),), (), overrides={"tolerance": 0.1}
    )
    named = analysis.with_own_hedges(job)
    parts = analysis.by_hedge(named, 2)
    assert len(parts) == 2
    assert plain(combine(named, map(run_part, parts))) == plain(run_job(job))

    reload = Configure(tuple(HEDGES))
    job = Job((write_journal(tmp_path / "changed", HEDGES[:2], first, reload, second),), ())
    assert analysis.by_hedge(analysis.with_own_hedges(job), 2) == [job]


def test_other_hedges_on_a_sharded_journal_need_one_shard_with_their_symbols(tmp_path):
    ticks = market("1h")
    layout.update(tmp_path, HEDGES[:2], 2)
    for shard in range(2):
        own = ticks[ticks.symbol // 2 == shard]
        write_journal(layout.shard_folder(tmp_path, shard), [HEDGES[shard]], own)
    turned = (Hedge("Y", "B"),)
    whole = Job((write_journal(tmp_path / "whole", HEDGES, ticks),), turned)
    assert list(run_job(Job((str(tmp_path),), turned)).messages) == list(run_job(whole).messages)
    with pytest.raises(ConfigError, match=r"no shard .* all the symbols of B:X"):
        run_job(Job((str(tmp_path),), (HEDGES[3],)))


def test_standard_input_is_refused():
    done = cli("analyze", "-", "--hedge", "A:X", "--workers", 2, input="time,A,X\n")
    assert (done.returncode, "cannot read standard input" in done.stderr) == (2, True)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ConfigError, match="the 'cluster' extra"), connection.connect(2, None):
        pass


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        for given, words in (address, f"cannot reach .* at {address}"), ("", "must be an address"):
            with pytest.raises(ConfigError, match=words), connection.connect(None, given):
                pass
