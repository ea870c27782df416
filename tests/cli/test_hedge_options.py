import json

import numpy as np
import pytest
from click.testing import CliRunner

from streamanova import Hedge, Monitor
from streamanova.cli import main

START, ROWS = 1773757800, 7200
RANDOM = np.random.default_rng(7)
WALKS = {name: RANDOM.normal(0, 0.01, ROWS).cumsum() for name in ["ETF", "OIL", "GAS", "own"]}
JUNK = {f"J{number:02}": 50 + RANDOM.normal(0, 0.01, ROWS).cumsum() for number in range(24)}
PRICES = JUNK | {name: 50 + WALKS[name] for name in ("ETF", "OIL", "GAS")}
PRICES["AAA"] = 80 + 2 * WALKS["ETF"] - WALKS["OIL"] + 0.6 * WALKS["GAS"] + 0.3 * WALKS["own"]
PRICES["BBB"] = 30 + WALKS["ETF"]
PRICES = {name: prices.round(4) for name, prices in PRICES.items()}
FILLS = [(0, "AAA", 1000, None), (0, "ETF", -2000, None), (3000, "ETF", 500, 49.5)]


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    path = tmp_path_factory.mktemp("day") / "ticks.csv"
    table = np.column_stack([START + np.arange(ROWS), *PRICES.values()])
    np.savetxt(path, table, "%.4f", ",", header=",".join(["time", *PRICES]), comments="")
    return str(path)


def fills_file(tmp_path, fills=FILLS, accounts=None, late=0):
    rows = [
        f"{START + at + late},{name.lower()},{size},{price or ''}"
        for at, name, size, price in fills
    ]
    if accounts:
        rows = [f"{row},{account}" for row, account in zip(rows, accounts, strict=True)]
    path = tmp_path / "fills.csv"
    path.write_text("\n".join(["time,symbol,quantity,price" + ",account" * bool(accounts), *rows]))
    return str(path)


def analyze(*arguments, **options):
    """The final estimates by hedge, the alerts that fired, and standard error."""
    done = CliRunner().invoke(
        main, ["analyze", "--json", *arguments], catch_exceptions=False, **options
    )
    messages = [json.loads(line) for line in done.stdout.splitlines()]
    finals = {m["hedge"]: m for m in messages if m.get("final")}
    return finals, [m for m in messages if m.get("state") == "firing"], done.stderr


def test_fills_come_after_the_ticks_of_their_time(ticks, tmp_path):
    monitor = Monitor(Hedge("AAA", "ETF", account="DESK"))
    for row in range(ROWS):
        for name in "AAA", "ETF":
            monitor.tick(name, START + row, PRICES[name][row])
        for _, name, size, price in (fill for fill in FILLS if fill[0] == row):
            monitor.fill("DESK", name, START + row, size, price)
    (want,) = (m.money for m in monitor.end_session() if m.type == "estimate" and m.final)
    finals, _, said = analyze(ticks, "--hedge", "AAA:ETF", "--fills", fills_file(tmp_path))
    money = finals["AAA:ETF"]["money"]
    assert (money["pnl"], money["risk"]) == (want.pnl, want.risk) and "3 fills" in said
    last = {name: prices[-1] for name, prices in PRICES.items()}
    cash = sum(size * (last[name] - (price or PRICES[name][at])) for at, name, size, price in FILLS)
    assert money["pnl"] == pytest.approx(cash) and money["positions"] == {"AAA": 1000, "ETF": -1500}


def test_the_account_is_the_files_only_one_or_the_one_that_holds_the_hedge(ticks, tmp_path):
    hedge = ticks, "--hedge", "AAA:ETF", "--fills"
    assert analyze(*hedge, fills_file(tmp_path, accounts="XXX"))[0]["AAA:ETF"]["account"] == "X"
    mixed = fills_file(tmp_path, accounts="XXY")
    assert analyze(*hedge, mixed)[0]["AAA:ETF"]["account"] == "X"
    finals, alerts, _ = analyze(*hedge, mixed, "--account", "x")
    assert finals["AAA:ETF"]["money"]["positions"]["ETF"] == -2000
    assert "unwatched_position" in {alert["kind"] for alert in alerts}


def test_fills_that_are_missing_or_in_another_zone_are_pointed_out(ticks, tmp_path):
    hedge = ticks, "--hedge", "AAA:ETF"
    assert "nothing is held" in analyze(*hedge, "--account", "X")[2]
    assert "one time zone?" in analyze(*hedge, "--fills", fills_file(tmp_path, late=4 * 3600))[2]


def test_fills_in_another_zone_withhold_good_until_it_is_given(ticks, tmp_path):
    both_ways = [(600, "AAA", 10, PRICES["AAA"][600]), (900, "AAA", -10, PRICES["AAA"][900])]
    rows = [f"2026-03-17 10:{30 + at // 60},{name},{n},{price}" for at, name, n, price in both_ways]
    (path := tmp_path / "fills.csv").write_text("\n".join(["time,symbol,qty,price", *rows]))
    run = ticks, "--hedge", "AAA:ETF", "--fills", str(path)
    finals, _, said = analyze(*run)
    assert finals["AAA:ETF"]["health"] == "warning" and "--fills-timezone America/New_York" in said
    _, alerts, _ = analyze(*run, "--fills-timezone", "America/New_York")
    assert "bad_fill" not in {alert["kind"] for alert in alerts}
    assert not any("ETF is held" in alert["message"] for alert in alerts)


def test_cash_in_place_of_a_price_is_a_bad_fill(ticks, tmp_path):
    for price in -80, 8000:
        fills = fills_file(tmp_path, [(600, "AAA", 100, price)])
        alerts = analyze(ticks, "--hedge", "AAA:ETF", "--fills", fills)[1]
        assert "bad_fill" in {alert["kind"] for alert in alerts}


def test_several_targets_with_fills_are_netted(ticks, tmp_path):
    fills = fills_file(tmp_path, [*FILLS[:2], (0, "BBB", -400, None)])
    targets = "--target", "AAA", "--target", "BBB"
    (final,) = analyze(ticks, *targets, "--instrument", "ETF", "--fills", fills)[0].values()
    assert final["money"]["positions"] == {"AAA": 1000, "BBB": -400, "ETF": -2000}


def test_workers_give_the_same_messages_with_fills(ticks, tmp_path):
    pytest.importorskip("distributed")
    (book := tmp_path / "book.toml").write_text(
        '[[hedge]]\ntarget = "BBB"\ninstrument = "GAS"\n'
        '[[hedge]]\ntarget = "AAA"\ninstrument = "ETF"\naccount = "X"\n'
    )
    fills = fills_file(tmp_path, [*FILLS, (4000, "OIL", 5, 1), (4100, "ETF", "?", 1)], "XXXYX")
    alone = analyze(ticks, "--config", str(book), "--fills", fills)
    assert {"bad_fill", "unwatched_position"} <= {alert["kind"] for alert in alone[1]}
    assert analyze(ticks, "--config", str(book), "--fills", fills, "--workers", "2") == alone


@pytest.mark.parametrize("delta", [["2,-1"], ["OIL=-1", "ETF=2"], ["ETF=2,OIL=-1"]])
def test_several_instruments_with_their_deltas(delta, ticks):
    flags = [word for text in delta for word in ("--delta", text)]
    finals, _, _ = analyze(
        ticks, "--target", "AAA", "--instrument", "ETF", "--instrument", "OIL", *flags
    )
    final = finals["AAA:ETF+OIL"]
    assert final["ratios"] == pytest.approx({"ETF": 2, "OIL": -1}, abs=0.2)
    assert final["delta"]["values"] == {"ETF": 2, "OIL": -1}


@pytest.mark.parametrize(("candidates", "count"), [("GAS, OIL", 2), ("all", 20)])
def test_candidates_are_ranked_however_many_there_are(candidates, count, ticks):
    ranked = analyze(ticks, "--hedge", "AAA:ETF", "--candidates", candidates)[0]["AAA:ETF"][
        "candidates"
    ]
    assert [each["symbol"] for each in ranked[:2]] == ["OIL", "GAS"] and len(ranked) == count


def test_a_hedge_is_built_until_nothing_more_helps(ticks):
    with open(ticks, "rb") as piped:
        finals, _, said = analyze("-", "--hedge", "AAA:ETF", "--build", input=piped.read())
    assert list(finals) == ["AAA:ETF+OIL+GAS"] and finals["AAA:ETF+OIL+GAS"]["r2"] > 0.97
    assert "AAA:ETF: adding OIL removes" in said and "nothing more surely helps" in said


def test_candidates_of_a_perfect_hedge_say_why_they_have_no_gains(ticks):
    assert "have no gains" in analyze(ticks, "--hedge", "BBB:ETF", "--candidates", "OIL")[2]
    assert not analyze(ticks, "--hedge", "AAA:ETF", "--candidates", "OIL")[2]
