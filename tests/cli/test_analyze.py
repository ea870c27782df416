import csv
import gzip
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from streamanova import analyze, simulate
from streamanova.cli import COMMANDS, main

DAY = simulate("linear", r2=0.7, noisy=True, seconds="2h")
WANT = analyze(DAY.time, DAY.target, DAY.instrument, tolerance=0.05)


def write_day(path, target="AAA", quotes=False):
    ticks = DAY.ticks(target, "ETF")
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", "symbol", *(["bid", "ask"] if quotes else ["price"])])
        for time, code, price in zip(ticks.time, ticks.symbol, ticks.bid.tolist(), strict=True):
            writer.writerow([time, ticks.names[code], *[price] * (1 + quotes)])
        writer.writerow([time, "ETF", *[0] * (1 + quotes)])
    return str(path)


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    return write_day(tmp_path_factory.mktemp("day") / "ticks.csv")


def invoke(*arguments):
    return CliRunner().invoke(main, ["analyze", *arguments], catch_exceptions=False)


@pytest.mark.parametrize(("name", "quotes"), [("a.csv", False), ("a.csv.gz", True)])
def test_a_file_gives_what_the_arrays_give(tmp_path, name, quotes):
    path = write_day(tmp_path / name, quotes=quotes)
    output = invoke(path, "--hedge", "AAA:ETF", "--tolerance", "0.05", "--json").stdout
    messages = [json.loads(line) for line in output.splitlines()]
    assert [m["error"] for m in messages if m["type"] == "estimate"] == [
        e.error for e in WANT.estimates
    ]
    assert [m["state"] for m in messages if m["type"] == "alert"] == [a.state for a in WANT.alerts]


def test_it_answers_position_money_and_trade_first_and_the_paper_only_if_asked(ticks):
    arguments = ticks, "--hedge", "AAA:ETF", "--quantity", "-100", "--delta", "0", "--budget", "1"
    output = " ".join(invoke(*arguments).stdout.split())
    last = WANT.estimates[-1]
    order = ["CRITICAL AAA:ETF", "Money P&L", "over a budget of 1", "Why", "To do"]
    order += [f"{last.rho:.4f}", "over_budget (critical", "ETF 1 not positive"]
    assert sorted(order, key=output.index) == order
    assert f"{last.r2:.1%}" in invoke(*arguments, "--details").stdout
    assert "paper" not in output
    assert "paper's R²" in invoke(*arguments, "--paper").stdout


def test_without_a_tolerance_an_imperfect_hedge_is_not_called_rejected(ticks):
    output = " ".join(invoke(ticks, "--hedge", "AAA:ETF", "--quantity", "5").stdout.split())
    assert output.startswith("UNKNOWN")
    assert "Set a tolerance" in output and "suppose the best hedge" in output
    assert "rejected" not in output


def test_a_flag_overrides_the_configuration(ticks, tmp_path):
    config = tmp_path / "book.toml"
    config.write_text(
        '[[hedge]]\nname = "mine"\ntarget = "AAA"\ninstrument = "ETF"\ntolerance = 0.9'
    )
    assert "No alerts" in invoke(ticks, "--config", str(config)).stdout
    assert "mine  imperfect" in invoke(ticks, "--config", str(config), "--tolerance", "0.01").stdout


def test_a_symbol_that_never_ticks_is_named_beside_those_that_did(ticks):
    result = invoke(ticks, "--hedge", "AAB:ETF")
    assert result.exit_code == 2
    assert "no usable tick of AAB; the symbols that did arrive: AAA, ETF" in result.stderr
    partly = invoke(ticks, "--hedge", "AAB:ETF", "--hedge", "AAA:ETF")
    assert (partly.exit_code, "AAB" in partly.stderr, "UNWATCHED  AAB:ETF" in partly.stdout) == (
        0,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "say what to analyze"),
        (["--hedge", "AAA"], "TARGET:INSTRUMENT"),
        (["--hedge", "AAA:ETF", "--window", "soon"], "window = 'soon' must be a duration"),
        (["--target", "AAA"], "go together"),
    ],
)
def test_wrong_flags_exit_with_2(ticks, arguments, words):
    result = invoke(ticks, *arguments)
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_a_name_stays_text_in_the_terminal_and_the_export(tmp_path):
    name = "=1+1\x1b[31m[bold]"
    path, out = write_day(tmp_path / "a.csv", name), tmp_path / "out.csv"
    output = invoke(path, "--hedge", f"{name}:ETF", "-o", str(out)).stdout
    assert "\x1b" not in output and "=1+1\\x1b[31m[bold]" in output
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert len(rows) == len(WANT.estimates) and rows[0]["hedge"].startswith("'=")


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_needs_no_heavy_import(command):
    code = (
        "import sys; from streamanova.cli import main\n"
        f"main({[*command.split(), '--help']}, standalone_mode=False)\n"
        "assert not {'numba', 'pyarrow', 'river', 'plotly', 'dask'} & set(sys.modules)"
    )
    assert (
        b"Usage"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    )


def test_an_export_is_kept_out_of_the_input_folder(tmp_path):
    write_day(tmp_path / "a.csv")
    result = invoke(str(tmp_path), "--hedge", "AAA:ETF", "-o", str(tmp_path / "out.csv"))
    assert (result.exit_code, "is an input" in result.stderr) == (2, True)


def test_a_misspelt_command_names_the_nearest():
    assert "the nearest is 'analyze'" in CliRunner().invoke(main, ["analyse"]).stderr
