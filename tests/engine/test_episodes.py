"""One cause, one notice: thin legs, and an outage that many hedges share."""

import numpy as np
from click.testing import CliRunner

from streamanova import Hedge, Monitor
from streamanova.cli import main
from streamanova.model.groups import grouped, headline
from tests.engine.support import INSTRUMENT, TARGET, between, clean_day, fired, monitor, run, story


def thin(day, lapses):
    """The target is silent for 400 s of each 700, so many times."""
    for start in range(1000, 1000 + 700 * lapses, 700):
        day = day[~between(day, start, start + 400, TARGET)]
    return day


def test_a_thin_leg_is_one_episode_with_a_count():
    result = run(thin(clean_day(seconds="5h"), 15))
    assert story(result, "stale_feed") == ["firing", "recovered"] * 2
    last = [alert for alert in result.alerts if alert.kind == "stale_feed"][-1]
    assert (last.evidence["times"], "15 times" in last.message) == (15, True)
    gaps = fired(result, "gap")
    assert len(gaps) <= 4
    assert sum(alert.evidence["gaps"] for alert in gaps) == result.finals[0].gaps == 15


def test_each_lapse_still_shows_in_the_status():
    result = run(thin(clean_day(), 5))
    stale = np.array([estimate.status == "stale" for estimate in result.estimates])
    assert (np.diff(stale.astype(int)) == 1).sum() == 5


def test_another_legs_silence_is_news_during_an_episode():
    day, book = thin(clean_day(), 4), monitor()
    alerts = fired(book.update(day[~between(day, 4500, 5000, INSTRUMENT)]), "stale_feed")
    assert [alert.evidence["symbols"] for alert in alerts] == [["T"], ["T"], ["S"]]


def test_an_outage_that_500_hedges_share_is_two_lines(tmp_path):
    rng, targets = np.random.default_rng(0), [f"T{n}" for n in range(500)]
    seconds = np.arange(0, 1500, 30)
    prices = 100 + rng.normal(0, 0.01, (len(seconds), 501)).cumsum(0)
    kept = np.ones(prices.shape, bool)
    kept[10:30, 500] = False
    symbols = np.tile([*targets, "ETF"], (len(seconds), 1))[kept]
    times = (1767623400 + seconds).repeat(501)[kept.ravel()]
    alerts = fired(Monitor([Hedge(t, "ETF") for t in targets]).update(symbols, times, prices[kept]))
    lines = ["ETF is silent: 500 hedges", "ETF had a gap: 500 hedges"]
    assert list(map(headline, grouped(alerts))) == lines

    rows = (f"{t},{s},{p}\n" for t, s, p in zip(times, symbols, prices[kept], strict=True))
    (path := tmp_path / "day.csv").write_text("time,symbol,price\n" + "".join(rows))
    flags = [f"--hedge={target}:ETF" for target in targets]
    shown = CliRunner().invoke(main, ["analyze", str(path), *flags]).stdout
    listed = [line for line in shown.splitlines() if line.startswith("2026-01-05 ")]
    assert [[text in line for text in lines] for line in listed] == [[True, False], [False, True]]


def test_eight_hedges_of_six_thin_options_are_a_line_for_each_option(tmp_path):
    rng, options, minutes = np.random.default_rng(0), [f"O{n}" for n in range(6)], 1300
    future = rng.normal(0, 1, minutes).cumsum()
    prices = 500 + np.column_stack([future / 2 + rng.normal(0, 0.1, minutes) for _ in options])
    rows = []
    for minute in range(minutes):
        time = 1767571200 + 60 * minute
        rows.append(f"{time},ES,{3000 + future[minute]}\n")
        quoted = (n for n in range(6) if (minute + 7 * n) % (40 + 15 * n) >= 8 or minute < 9)
        rows += [f"{time},O{n},{prices[minute, n]}\n" for n in quoted]
    (path := tmp_path / "day.csv").write_text("time,symbol,price\n" + "".join(rows))
    flags = [f"--hedge={pair}" for pair in (*(f"{o}:ES" for o in options), "O0:O1", "O2:O3")]
    shown = CliRunner().invoke(main, ["analyze", str(path), *flags]).stdout
    listed = [line for line in shown.splitlines() if line.startswith("2026-01-05 ")]
    assert len(listed) <= 10
    assert all(any(f"{option} is silent" in line for line in listed) for option in options)
