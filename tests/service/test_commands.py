"""`check`, `alerts` and `demo`."""

import signal
import subprocess
import sys

import pytest

from tests.service.support import FUND, PATIENCE, Process, cli, cli_process, day, printed


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_wrong_key_is_named_with_its_value_and_the_nearest(desk, command):
    desk.configure(FUND + "confidense = 0.99")
    done = cli(command, desk.config)
    assert done.returncode == 2
    assert all(part in done.stderr for part in ("desk.toml", "confidense", "0.99", "'confidence'"))
    assert "Traceback" not in done.stderr
    assert not desk.state.exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"state"', '"desk.toml/state"', "is not a writable folder"),
        ("/out", "/in", "both use ipc://"),
        ("every = 0.01", '[[outlet]]\nkind = "slack"\nurl_env = "NOT_SET_HERE"', "NOT_SET_HERE"),
        ("every = 0.01", 'secret_key = "lost.key"\nallow = "clients"', "lost.key"),
    ],
)
def test_check_looks_at_the_surroundings(desk, old, new, words):
    desk.config.write_text(desk.config.read_text().replace(old, new))
    done = cli("check", desk.config)
    assert done.returncode == 2
    assert words in done.stderr


def test_check_sums_up_warns_of_exposure_and_leaves_no_trace(desk):
    desk.address = "tcp://0.0.0.0:5556"  # never bound
    desk.configure()
    done = cli("check", desk.config)
    assert done.returncode == 0
    assert "1: fund" in done.stdout
    assert "2: FUND, INDEX" in done.stdout
    assert "warning" in done.stderr
    assert list(desk.folder.iterdir()) == [desk.config]


def test_alerts_lists_and_filters_the_log_of_a_running_service(desk):
    assert cli("alerts", desk.config).returncode == 2
    desk.configure(FUND + FUND.replace('"fund"', r'"\u001b[31mred"'))
    with desk.driven() as client:
        client.feed(day())
        desk.configure()
        client.control.reload()
        client.hears("alert", state="resolved")
        firing, logged = client.snapshot().alerts, desk.logged()
        lines = cli("alerts", desk.config).stdout.splitlines()

    def ids(*options):
        return [alert["id"] for alert in printed("alerts", desk.state, *options)]

    assert [line.split()[1] for line in lines] == [alert.id for alert in logged]
    assert all(line.isprintable() for line in lines)
    assert ids("--open") == [alert.id for alert in firing]
    assert ids("--severity", "critical", "--hedge", "fund") == [
        alert.id for alert in firing if alert.kind == "over_budget"
    ]
    assert ids("--since", logged[-1].time.isoformat(), "--last", 1) == [logged[-1].id]
    misspelt = cli("alerts", desk.state, "--kind", "overbudget")
    assert misspelt.stdout == ""
    assert "over_budget" in misspelt.stderr


def test_the_demo_without_a_terminal(desk):
    done = cli_process("demo", "--speed", 20_000)
    assert done.returncode == 0, done.stderr
    assert "\x1b" not in done.stdout
    rows = [line.split() for line in done.stdout.splitlines()]
    assert "good" in [row for row in rows if row[:2] == ["perfect", "call"]][-1]
    assert "critical" in [row for row in rows if row[:3] == ["breaks", "at", "midday"]][-1]
    assert "breaks at midday imperfect_hedge" in done.stdout
    assert "lifted by a fill delta_off" in done.stdout
    assert "adding OIL would remove" in done.stdout
    assert "perfect call imperfect_hedge" not in done.stdout
    assert "firing" not in done.stderr  # which would tear the live view


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_the_demo_stops_on_a_signal(desk, number):
    with Process("demo", "--speed", "1", stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(number)
        assert process.ended() == 0


def test_without_fcntl_as_on_windows_only_a_state_directory_in_use_is_refused(desk):
    desk.replay(day()[:3000])
    start = "import sys; sys.modules['fcntl'] = None; from streamanova.cli import main; main()"
    file, page = desk.folder / "ticks.csv", desk.folder / "report.html"
    rows = (f"{1767623400 + n},{50 + n % 7},{20 + n % 5}\n" for n in range(99))
    file.write_text("time,A,B\n" + "".join(rows))

    def without(*arguments):
        line = [sys.executable, "-c", start, *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE)

    for arguments in ("analyze", desk.state), ("report", file, "--hedge", "A:B", "-o", page):
        assert (done := without(*arguments)).returncode == 0, done.stderr
    assert "needs flock" in without("run", desk.config).stderr
