import re
import tomllib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from streamanova import Monitor, simulate
from streamanova.cli import main
from streamanova.config.service import parse_config

HEDGE = "--hedge", "AAA:ETF", "--quantity", "1000"
ODDS = 0.1  # of the error against the hedged variation


def day(number, times_the_error=1.0, market="linear", **options):
    """Days differ a little, as real ones do."""
    odds = ODDS * times_the_error * np.random.default_rng(number).lognormal(0, 0.1)
    if market == "linear":
        options["r2"] = 1 / (1 + odds)
    start = np.datetime64("2026-01-01T14:30") + np.timedelta64(number, "D")
    options = {"noisy": True, "ticks_per_second": 1} | options
    return simulate(market, seed=number, start=start, **options).ticks("AAA", "ETF")


def write(folder, days):
    for number, ticks in enumerate(days):
        columns = {"time": ticks.time, "symbol": np.take(ticks.names, ticks.symbol)}
        pq.write_table(pa.table(columns | {"price": ticks.bid}), folder / f"{number}.parquet")
    return str(folder)


def invoke(*arguments, **options):
    done = CliRunner().invoke(main, arguments, catch_exceptions=False, **options)
    assert done.exit_code == 0, done.stderr
    return done


def table(done):
    return tomllib.loads(done.stdout)["hedge"][0]


def raised(configuration, ticks):
    monitor = Monitor(parse_config(configuration.encode(), service=False).hedge)
    messages = monitor.update(ticks) + monitor.end_session()
    return {m.kind for m in messages if m.type == "alert" and m.severity != "info"}


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    days = [day(number, 10 if number == 4 else 1) for number in range(10)]
    return invoke("calibrate", write(tmp_path_factory.mktemp("days"), days), *HEDGE)


def test_limits_from_ten_days_are_quiet_on_fresh_ones_and_catch_three_times_the_error(calibrated):
    assert sum(not raised(calibrated.stdout, day(number)) for number in range(10, 20)) >= 9
    for number in range(20, 23):
        assert "imperfect_hedge" in raised(calibrated.stdout, day(number, 3))


def test_the_comments_name_the_days_and_the_bad_one(calibrated):
    comments = " ".join(calibrated.stdout.replace("#", "").split())
    assert "from 10 days: 2026-01-01," in comments and "left out: 2026-01-05" in comments
    assert re.search(r"would still have fired on 2026-01-05 \([^)]*imperfect_hedge", comments)
    assert "give --session" in comments and not calibrated.stderr
    limits = {"tolerance", "budget", "loss_limit", "stale_after", "max_gap", "horizon"}
    assert limits <= table(calibrated).keys() and 0.09 < table(calibrated)["tolerance"] < 0.13


def test_check_accepts_it_alone_and_under_a_feed(calibrated, tmp_path):
    service = (
        '[[feed]]\nconnect = "tcp://127.0.0.1:5555"\n[publish]\nbind = "tcp://127.0.0.1:5556"\n'
    )
    for start in "", service:
        (path := tmp_path / "hedges.toml").write_text(start + calibrated.stdout, "utf-8")
        assert ("needs [[feed]]" in invoke("check", str(path)).stdout) == (not start)


def test_few_days_from_a_pipe_with_a_limit_that_is_given(tmp_path):
    piped = Path(write(tmp_path, [day(0)]), "0.parquet").read_bytes()
    done = invoke("calibrate", "-", *HEDGE[:2], "--stale-after", "7m", input=piped)
    assert done.stderr.count("fewer than 5 days") == 1 and "--quantity" in done.stdout
    assert table(done)["stale_after"] == "7m" and "budget" not in table(done)


def test_a_thin_leg_gets_room_for_its_silences(tmp_path):
    def thin(number):
        ticks = day(number)
        return ticks[(ticks.symbol == 1) | (ticks.time // 10**9 % 1200 < 700)]

    done = invoke("calibrate", write(tmp_path, map(thin, range(3))), *HEDGE)
    assert table(done)["stale_after"] == table(done)["max_gap"] == "30m"
    assert "stale_feed" not in raised(done.stdout, thin(3))


def test_a_basis_that_reverts_gets_a_longer_horizon(calibrated, tmp_path):
    days = [day(number, market="reverting_basis") for number in range(5)]
    horizon = table(invoke("calibrate", write(tmp_path, days), *HEDGE))["horizon"]
    assert table(calibrated)["horizon"] == "4s" != horizon
