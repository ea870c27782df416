"""A desk's files of options, from their columns to the answers."""

import pandas as pd
import pytest
from click.testing import CliRunner

from streamanova.cli import main
from streamanova.config.option_symbols import read_option_symbol
from streamanova.simulator import simulate_options

DAY = simulate_options(seconds="30m", stock="ACME")


def in_columns(frame):
    terms = pd.DataFrame([read_option_symbol(symbol) or {} for symbol in frame.symbol])
    return frame.assign(symbol="ACME", expiry=terms.expiry, strike=terms.strike, right=terms.kind)


@pytest.fixture
def arguments(tmp_path):
    ticks, held = DAY.ticks, [trade for trade in DAY.trades if trade.time == DAY.ticks.time[0]]
    symbols = [ticks.names[code] for code in ticks.symbol]
    quotes = {"time": pd.to_datetime(ticks.time, utc=True), "symbol": symbols, "price": ticks.bid}
    in_columns(pd.DataFrame(quotes)).to_csv(tmp_path / "quotes.csv", index=False)
    positions = pd.DataFrame(held).rename(columns={"quantity": "position"})
    positions["time"] = pd.to_datetime(positions.time, utc=True)
    in_columns(positions).to_csv(tmp_path / "held.csv", index=False)
    return [f"{tmp_path}/quotes.csv", "--hedge", "*:ACME", "--fills", f"{tmp_path}/held.csv"]


def test_the_summary_has_the_greeks_with_no_configuration(arguments):
    done = CliRunner().invoke(main, ["analyze", *arguments])
    said = " ".join(done.output.split())
    assert f"vega {DAY.greeks['vega'][-1]:+,.0f}, theta {DAY.greeks['theta'][-1]:+,.0f}" in said
    assert "P&L from" in said


def test_the_report_has_the_greeks_and_the_chart_of_causes(arguments, tmp_path):
    done = CliRunner().invoke(main, ["report", *arguments, "-o", f"{tmp_path}/day.html"])
    assert done.exit_code == 0, done.output
    page = (tmp_path / "day.html").read_text(encoding="utf-8")
    assert "Greeks, net" in page
    assert "They add up to the P&amp;L" in page


@pytest.mark.parametrize(
    ("name", "terms", "warning"),
    [
        ("C6000", "strike = 6000, multiplier = 50", ""),
        ("C6000", "strike = 600000, multiplier = 50", "seems to be in cents, by its name"),
        ("CALL", "strike = 600000, multiplier = 50", "in cents, by the other strikes on ES"),
        ("C6000", "strike = 6000", "no multiplier is given for C6000"),
    ],
)
def test_check_warns_of_terms_that_seem_wrong(tmp_path, name, terms, warning):
    shared = 'kind = "call", underlying = "ES", expiry = 2026-03-20'
    (book := tmp_path / "book.toml").write_text(
        f"[contracts]\nLOW = {{ {shared}, strike = 5000, multiplier = 50 }}\n"
        f"{name} = {{ {shared}, {terms} }}\n"
        '[[hedge]]\ntarget = "*"\ninstrument = "ES"\naccount = "DESK"\n'
    )
    checked = CliRunner().invoke(main, ["check", str(book)])
    assert (checked.exit_code, bool(checked.stderr)) == (0, bool(warning))
    assert warning in checked.stderr
