"""Accounts offline: `analyze_book`, and the commands that are built on it."""

import csv
import json
import pickle
import tomllib

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

from streamanova import Account, ConfigError, Hedge, InputError, analyze_book, simulate
from streamanova.cli import main

DAY = simulate("several", ratios=[0.8, 0, 0], r2=0.99, seconds="1h")
PRICES = {
    "AAA": DAY.target,
    "ES": DAY.instrument,
    "PARIS": DAY.others["OTHER1"],
    "EURUSD": DAY.others["OTHER2"] / 90,
}
TICKS = pd.DataFrame({"time": DAY.time} | PRICES)
FILLS = pd.DataFrame(
    {
        "time": DAY.time[0],
        "account": ["A", "A", "B"],
        "symbol": ["AAA", "ES", "PARIS"],
        "position": [1000, -16, 300],
    }
)
LEDGER = {
    "accounts": Account("FIRM", of="*", loss_limit=1e6, budget=1e6),
    "contracts": {"ES": {"kind": "future", "multiplier": 50}, "PARIS": {"currency": "EUR"}},
    "currencies": {"EUR": "EURUSD"},
}
TERMS = """
[currencies]
EUR = "EURUSD"
[contracts]
ES = { kind = "future", multiplier = 50 }
PARIS = { currency = "EUR" }
"""
FIRM = '[[account]]\nname = "FIRM"\nof = "*"\nloss_limit = 1e6\nbudget = 1e6\n'
HEDGE = Hedge("AAA", "ES", tolerance=0.05)


def change(values):
    return values[-1] - values[0]


PNL = {
    "A": 1000 * change(PRICES["AAA"]) - 16 * 50 * change(PRICES["ES"]),
    "B": 300 * change(PRICES["PARIS"] * PRICES["EURUSD"]),
}
PNL["FIRM"] = PNL["A"] + PNL["B"]


def pnl_of(result):
    return {statement.account: statement.pnl for statement in result.final_statements}


@pytest.fixture(scope="module")
def result():
    return analyze_book(TICKS, HEDGE, fills=FILLS, **LEDGER)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TICKS.to_parquet("ticks.parquet")
    FILLS.to_csv("fills.csv", index=False)
    (tmp_path / "firm.toml").write_text(TERMS + FIRM)
    return "ticks.parquet", "--fills", "fills.csv", "--config", "firm.toml"


def invoke(*arguments, status=0, **options):
    done = CliRunner(**options).invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


def test_all_that_is_held_counts_in_the_base_currency_in_a_hedge_or_not(result):
    assert pnl_of(result) == pytest.approx(PNL)
    assert result.finals[0].account == "A"
    assert result.finals[0].money.pnl == pytest.approx(PNL["A"])


@pytest.mark.parametrize(
    "ticks",
    [
        TICKS.set_index("time"),
        TICKS.set_index("time").rename_axis(None),
        TICKS.melt("time", var_name="symbol", value_name="price").sample(frac=1, random_state=0),
        pl.from_pandas(TICKS),
        {symbol: {"time": DAY.time, "price": prices} for symbol, prices in PRICES.items()},
        [TICKS[:100], TICKS[100:]],
    ],
    ids=["index", "unnamed index", "long and shuffled", "polars", "by symbol", "in pieces"],
)
def test_frames_of_any_shape_need_no_hedge(ticks):
    assert pnl_of(analyze_book(ticks, fills=FILLS, **LEDGER)) == pytest.approx(PNL)


def test_a_hedge_on_all_that_is_held_reads_its_ticks():
    hedge = Hedge("*", "ES", account="A")
    last = analyze_book(TICKS, hedge, fills=FILLS, **LEDGER, candidates="all").finals[0]
    assert last.parts == ("AAA",) and last.money.pnl == pytest.approx(PNL["A"])


def test_workers_give_the_same_firm(result):
    pytest.importorskip("distributed")
    hedges = [HEDGE.with_overrides({"account": "A"}), Hedge("PARIS", "ES"), Hedge("ES", "AAA")]
    split = analyze_book(TICKS, hedges, fills=FILLS, workers=2, **LEDGER)
    assert len(split.finals) == 3 and split.final_statements == result.final_statements


def test_the_frames_are_a_short_summary_and_numbers_by_symbol(result):
    summary = result.to_pandas()
    assert summary.shape == (4, 12)
    assert list(summary["level"]) == ["group", "account", "account", "hedge"]
    assert summary["pnl"][0] == pytest.approx(PNL["FIRM"])
    positions = result.to_pandas("positions").query("final and account == 'A'")
    assert positions.set_index("symbol")["position"].to_dict() == {"AAA": 1000, "ES": -16}
    assert positions["pnl"].sum() == pytest.approx(PNL["A"])
    assert result.to_polars("symbols")["money_trade"].dtype == pl.Float64
    assert len(result.to_pandas("statements")) == len(result.statements) > 3 * 60


def test_the_summary_says_why_a_row_is_not_good():
    found = analyze_book(TICKS, HEDGE, fills=FILLS, budget=1, **LEDGER).to_polars()
    assert found.select("health", "reason").row(-1) == ("critical", "over budget")


def test_a_result_writes_its_report_and_survives_a_pickle(result, tmp_path):
    result.report(tmp_path / "day.html")
    assert "FIRM" in (tmp_path / "day.html").read_text("utf-8")
    assert pickle.loads(pickle.dumps(result)) == result


def test_calibrate_gives_limits_and_terms_that_can_be_used_as_they_are(tmp_path):
    terms = {key: LEDGER[key] for key in ("contracts", "currencies")}
    (path := tmp_path / "limits.toml").write_text(
        analyze_book(TICKS, HEDGE, fills=FILLS, **terms).calibrate(), "utf-8"
    )
    again = analyze_book(TICKS, fills=FILLS, config=path)
    assert pnl_of(again) == pytest.approx(PNL)
    for statement in again.final_statements:
        assert 1.3 < statement.budget / statement.risk < 1.7
        assert statement.loss_limit > 3 * statement.risk
    assert [alert for alert in again.alerts if alert.kind in ("over_budget", "loss_limit")] == []
    assert "groups   1: FIRM (of *)" in invoke("check", str(path)).stdout


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"tolerence": 0.1}, ConfigError, "the nearest is 'tolerance'"),
        ({"hedges": "AAA:ES"}, ConfigError, "hedges must be such as"),
        ({"ticks": np.arange(5)}, InputError, "ticks must be paths, or frames"),
        ({"hedges": ()}, ConfigError, "say what to analyze"),
        ({"contracts": LEDGER["contracts"]}, ConfigError, "EUR, which has no rate"),
        ({"fills": FILLS.assign(symbol=["AAA"] * 3)}, ConfigError, "any of the accounts A, B"),
    ],
)
def test_a_mistake_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        analyze_book(**{"ticks": TICKS, "hedges": HEDGE} | arguments)


def test_a_rate_that_never_ticks_leaves_the_firm_unknown(caplog):
    found = analyze_book(TICKS.drop(columns="EURUSD"), HEDGE, fills=FILLS, **LEDGER)
    firm = next(each for each in found.final_statements if each.account == "FIRM")
    assert (firm.pnl, firm.health) == (None, "unknown")
    assert "no usable tick of EURUSD" in caplog.text


def test_the_command_gives_statements_only_to_those_who_ask(files, tmp_path):
    def types(*flags):
        printed = invoke("analyze", *files, "--hedge", "AAA:ES", "--json", "-o", "o.csv", *flags)
        return {json.loads(line)["type"] for line in printed.stdout.splitlines()}

    assert "statement" not in types() and not (tmp_path / "o.statements.csv").exists()
    assert "statement" in types("--statements")
    rows = csv.DictReader((tmp_path / "o.statements.csv").read_text().splitlines())
    assert {row["account"]: float(row["pnl"]) for row in rows} == pytest.approx(PNL)


def test_without_hedges_a_limit_is_that_of_each_account(files):
    printed = invoke("analyze", *files, "--budget", "1", "--json").stdout
    alerts = [json.loads(line) for line in printed.splitlines()]
    assert {alert["account"] for alert in alerts if alert["kind"] == "over_budget"} == {"A", "B"}
    tables = tomllib.loads(invoke("calibrate", *files, "--budget", "1").stdout)["account"]
    assert [table["budget"] == 1 for table in tables] == [False, True, True]


def test_check_catches_a_currency_with_no_rate(tmp_path):
    (path := tmp_path / "firm.toml").write_text(TERMS.replace("EUR =", "GBP =") + FIRM)
    assert "PARIS is in EUR, which has no rate" in invoke("check", str(path), status=2).stderr


def test_the_summary_prints_in_a_locale_that_lacks_its_signs(files):
    printed = invoke("analyze", *files, "--hedge", "AAA:ES", charset="ascii").stdout
    assert "AAA:ES" in printed and "?" in printed


def test_the_help_is_short_unless_all_is_asked_for():
    def flags(flag):
        return invoke("analyze", flag).stdout.count("\n  -")

    assert flags("--help") <= 13 and flags("--help-all") > 60


@pytest.mark.parametrize(
    ("settings", "contracts", "is_doubted"),
    [
        ({"target_multiplier": 100, "instrument_multiplier": 50}, None, False),
        ({"target_multiplier": 100}, None, True),
        ({"target_multiplier": 100, "instrument_multiplier": 5}, {"ES": {"multiplier": 50}}, False),
        ({"target_multiplier": 100, "instrument_multiplier": 50}, {"ES": {"multiplier": 5}}, True),
    ],
)
def test_a_files_multipliers_are_checked_against_those_that_value_it(
    settings, contracts, is_doubted
):
    fills = {"time": DAY.time[[9, 9]], "symbol": ["AAA", "ES"], "quantity": [5, -8]}
    fills |= {"price": [DAY.target[9], DAY.instrument[9]], "multiplier": [100, 50]}
    for hedge, flags in (Hedge("AAA", "ES", **settings), {}), (Hedge("AAA", "ES"), settings):
        result = analyze_book(TICKS, hedge, fills=fills, contracts=contracts, **flags)
        assert any("has a multiplier of" in alert.message for alert in result.alerts) == is_doubted
