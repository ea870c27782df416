"""Feeds driving the real service."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from streamanova import Hedge, Subscriber, simulate
from streamanova.feeds.encoding import messages
from streamanova.model.ticks import concatenate
from streamanova.model.times import to_datetime
from tests.engine.support import replay
from tests.service.support import Desk

COMPILING = 240  # seconds that a first start may take


@contextlib.contextmanager
def service(folder, feeds, target, instrument):
    address = f"ipc://{folder}/out"
    hedge = f'[[hedge]]\ntarget = "{target}"\ninstrument = "{instrument}"'
    (config := folder / "desk.toml").write_text(
        f'{feeds}\n[publish]\nbind = "{address}"\nevery = 0.05\n{hedge}'
    )
    with subprocess.Popen([sys.executable, "-m", "streamanova", "run", config]) as process:
        subscriber, deadline = Subscriber(address), time.monotonic() + COMPILING

        def heard():
            while process.poll() is None and time.monotonic() < deadline:
                if message := subscriber.receive(0.1):
                    yield message
            pytest.fail("the service ended, or never said what was awaited")

        try:
            yield heard()
        finally:
            subscriber.close()
            process.kill()


def test_a_bursty_feed_causes_no_false_alert(tmp_path_factory):
    ticks = simulate("call", noisy=True, seconds="2h").ticks("CALL", "STOCK")
    # Each half second of the clock carries 30 minutes of the market.
    rounds = [ticks[rows] for rows in np.array_split(np.arange(len(ticks)), 4)]
    legs = [part[part.symbol == leg] for part in rounds for leg in (0, 1)]
    hedges = [Hedge("CALL", "STOCK")]
    in_order, as_sent = replay([ticks], hedges), replay([concatenate(legs)], hedges)
    assert in_order.finals[-1].verdict == "ok" != as_sent.finals[-1].verdict

    desk = Desk(tmp_path_factory.mktemp("s"))
    inlets = [f"ipc://{desk.folder}/{name}" for name in ("steady", "bursty")]
    desk.configure(
        '[[hedge]]\ntarget = "CALL"\ninstrument = "STOCK"',
        top="merge_delay = 60",
        feed="\n[[feed]]\n".join(f'bind = "{inlet}"\nsocket = "pull"' for inlet in inlets),
    )
    with desk.driven() as client:
        client.hears("heartbeat")
        steady, bursty = (client.socket.context.socket(zmq.PUSH) for _ in inlets)
        for socket, inlet in zip((steady, bursty), inlets, strict=True):
            socket.sndhwm = 0
            socket.connect(inlet)
        for socket, leg in zip([steady, bursty] * len(rounds), legs, strict=True):
            if socket is bursty:
                desk.host.advance(0.5)
            for frames in messages(leg, "json", by_symbol=True):
                socket.send_multipart(frames)
        message = client.hears("estimate", time=to_datetime(int(ticks.time[-1])))
    assert desk.logged() == []
    assert message.status == "ok"
    assert message.r2 == pytest.approx(in_order.finals[-1].r2, abs=1e-4)


@pytest.fixture
def cryptofeed_python():
    python = os.environ.get("CRYPTOFEED_PYTHON", sys.executable)
    check = subprocess.run([python, "-c", "import cryptofeed.backends.zmq"], capture_output=True)
    if check.returncode and "CRYPTOFEED_PYTHON" not in os.environ:
        pytest.skip(
            "needs cryptofeed: install it, or set CRYPTOFEED_PYTHON to a Python that has it"
        )
    assert check.returncode == 0, check.stderr.decode()
    return python


def test_cryptofeeds_own_backend_drives_the_service_to_an_alert(
    tmp_path_factory, cryptofeed_python
):
    ticks = simulate("linear", r2=0.5, seconds="2h").ticks("OKX", "KRAKEN")
    columns = ticks.symbol.tolist(), (ticks.time / 1e9).tolist(), ticks.bid.tolist()
    quotes = [
        (ticks.names[leg], "SOL-USD", stamp, f"{mid - 0.01:.4f}", f"{mid + 0.01:.4f}")
        for leg, stamp, mid in zip(*columns, strict=True)
    ]
    feeds = '[[feed]]\nbind = "tcp://127.0.0.1:*"\nformat = "cryptofeed"'
    with service(tmp_path_factory.mktemp("s"), feeds, "OKX/SOL-USD", "KRAKEN/SOL-USD") as heard:
        health = (message.feeds[0] for message in heard if message.type == "heartbeat")
        port = next(health).name.rpartition(":")[2]
        command = [
            cryptofeed_python,
            "-I",
            Path(__file__).with_name("cryptofeed_publisher.py"),
            port,
        ]
        with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as backend:
            while not next(health).ticks:  # a PUB drops what it sends before it is subscribed to
                assert backend.poll() is None
                print(json.dumps(quotes[:1]), file=backend.stdin, flush=True)
            print(json.dumps(quotes), file=backend.stdin, flush=True)
            alert = next(message for message in heard if message.type == "alert")
            assert next(health).malformed == 0
    assert (alert.kind, alert.state) == ("imperfect_hedge", "firing")
