"""Programs that were written for a release keep working."""

import io
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import msgspec
import pytest

from streamanova import __version__
from streamanova.cluster.plan import Orders
from tests.fixtures.make_surface import surface
from tests.service.support import PATIENCE, Desk, day

ROOT = Path(__file__).parents[1]
RELEASES = ["c1ac53f", "f10b0e5"]
ACCOUNT = """
[[hedge]]
target = ["FUND", "OTHER"]
instrument = "INDEX"
account = "DESK"
tolerance = 0.01
"""
FOLLOWER = """
import sys
from streamanova import Subscriber

with Subscriber(sys.argv[1]) as subscriber:
    wanted = {"heartbeat", "unwatched_position", "imperfect_hedge", "rejected"}
    print(sys.modules["streamanova"].__file__, flush=True)
    for message in subscriber:
        wanted -= {message.type, getattr(message, "kind", ""), getattr(message, "verdict", "")}
        if not wanted:
            break
    session = subscriber.snapshot(next(iter(subscriber.estimates))).estimates
    print(subscriber.malformed, len(session) > 100, session[-1].money.pnl is not None)
"""


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/fixtures/surface-v*.txt")), ids=lambda p: p.stem
)
def test_every_released_name_parameter_field_flag_and_key_is_still_there(path):
    released = path.read_text().splitlines()
    assert len(released) > 500
    # A request may offer more choices, since no released program reads one.
    now, request = set(surface()), "field Recall 0 what "
    (choices,) = (set(line.split()[-1].split(",")) for line in now if line.startswith(request))
    for line in set(released) - now:
        assert line.startswith(request) and set(line.split()[-1].split(",")) <= choices


@pytest.fixture(params=RELEASES)
def released_source(request, tmp_path):
    command = ["git", "archive", request.param, "streamanova"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"it needs git, and a clone that has the commit {request.param}")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_released_subscriber_reads_a_netted_book_and_the_new_alerts(
    released_source, tmp_path_factory
):
    desk, ticks = Desk(tmp_path_factory.mktemp("d")), day()
    desk.configure(ACCOUNT)
    command = [sys.executable, "-c", FOLLOWER, desk.address]
    with (
        desk.thread() as client,
        subprocess.Popen(command, cwd=released_source, stdout=subprocess.PIPE, text=True) as old,
    ):
        try:
            assert old.stdout.readline().startswith(str(released_source))
            for symbol, size in ("FUND", 100), ("INDEX", -80), ("OIL", 5):
                position = {"account": "DESK", "symbol": symbol, "quantity": size}
                client.socket.send_json({"type": "position", "time": 1767623400} | position)
            client.feed(ticks)
            assert old.communicate(timeout=PATIENCE)[0].split() == ["0", "True", "True"]
        finally:
            old.kill()


def refusal(source, release, folder):
    """What a shard of this source says to a front of that release."""
    orders = msgspec.json.encode(Orders("front", release, str(folder), "key")) + b"\n"
    command = [sys.executable, "-m", "streamanova.cluster.shard"]
    done = subprocess.run(command, input=orders, cwd=source, capture_output=True, timeout=PATIENCE)
    return json.loads(done.stdout)["text"]


@pytest.mark.parametrize("released_source", RELEASES[-1:], indirect=True)
def test_a_shard_refuses_a_front_of_another_release(released_source, tmp_path):
    assert f"has streamanova 0.1.0, not {__version__}" in refusal(
        released_source, __version__, tmp_path
    )
    assert f"has streamanova {__version__}, not 0.1.0" in refusal(ROOT, "0.1.0", tmp_path)
