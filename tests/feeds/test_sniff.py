import contextlib
import json
import pickle
import socket as os_socket
import threading
import time

import pytest
import zmq
from click.testing import CliRunner

from streamanova.cli import main
from streamanova.config.service import parse_config
from streamanova.feeds import pack_ticks
from streamanova.feeds.receiver import Receiver
from streamanova.feeds.sniff import listening
from streamanova.feeds.sniff.listening import Sample
from streamanova.feeds.sniff.recognise import recognise
from streamanova.feeds.sniff.report import configuration
from streamanova.model.errors import InputError
from streamanova.model.ticks import UNCHANGED
from streamanova.wire import curve
from tests.feeds.support import NOW, PATIENCE, START, decode, feed, pump, tick
from tests.wire.support import eventually

MS = 1767623400000


def as_json(document):
    return json.dumps(document).encode()


def cryptofeed(symbol):
    update = {"exchange": "OKX", "symbol": symbol, "bid": 1, "ask": 2, "timestamp": MS / 1000}
    return f"OKX-ticker-{symbol} ".encode() + as_json(update)


def mql5(symbol):
    return as_json(
        {"status": "CONNECTED", "symbol": symbol, "timeframe": "TICK", "data": [MS, 1, 2]}
    )


@pytest.mark.parametrize(
    ("format", "make", "expected"),
    [
        ("json", tick, (START, 1.5, 1.5)),
        ("json", lambda s: tick(s, exchange="OKX"), (START, 1.5, 1.5)),
        ("json", lambda s: tick(s, time="14:30:00"), (NOW, 1.5, 1.5)),
        ("json", lambda s: f'{s} {{"Ticker": "{s}", "Last": 3, "Size": 9}}'.encode(), (NOW, 3, 3)),
        ("json", lambda s: as_json({"what": s, "when": MS, "level": 3}), (START, 3, 3)),
        ("json", lambda s: as_json({"sym": s, "bid": 1, "ask": 2 * (s == "A") or None}), None),
        (
            "json",
            lambda s: as_json({"data": {"s": s, "t": 5, "T": MS, "p": "3", "b": 881, "a": 907}}),
            (START, 3, 3),
        ),
        (
            "json",
            lambda s: as_json({"s": s, "B": "70", "A": "80", "b": "1", "a": "2", "E": MS}),
            (START, 1, 2),
        ),
        (
            "json",
            lambda s: as_json(
                {
                    "arg": {"instId": s},
                    "data": [{"ts": str(MS), "bids": [[1, 7]], "asks": [[2, 8]]}],
                }
            ),
            (START, 1, 2),
        ),
        (
            "json",
            lambda s: as_json({"symbol": s, "bid": {"size": 7, "px": 1}, "ask": {"px": 2}}),
            (NOW, 1, 2),
        ),
        ("packed", lambda s: pack_ticks(s, MS, 1, 2), (START, 1, 2)),
        ("cryptofeed", cryptofeed, (START, 1, 2)),
        ("mql5", mql5, (START, 1, 2)),
        ("dwx", lambda s: f"{s}:|:1;2".encode(), (NOW, 1, 2)),
        ("text", lambda s: f"{s} 3".encode(), (NOW, 3, 3)),
    ],
)
def test_the_printed_configuration_reads_the_feed(format, make, expected):
    messages = [make("A"), make("B"), b'{"event": "ping"}', make("B")]
    finding = recognise(messages, feed())
    config = parse_config(configuration(finding, Sample(messages, 1.0)).encode())
    (found,) = config.feed
    assert found.format == format
    keys = {"format": format, "changes_only": found.changes_only}
    paths = {key: getattr(found.fields, key) for key in found.fields.__slots__}
    got, _ = decode(messages, book=config.symbols, fields=paths, **keys)
    if expected:
        assert [row[1:] for row in got] == [expected] * 3
    else:
        assert [row[2:] for row in got] == [(1, 2), (1, UNCHANGED), (1, UNCHANGED)]


def test_odd_symbols_stay_text():
    names = ['a"\n[metrics]\\', "\x1b[2J\x7fé"]
    messages = [*map(tick, names)]
    printed = configuration(recognise(messages, feed()), Sample(messages, 1.0))
    assert printed.replace("\n", "").isprintable()
    assert sorted(parse_config(printed.encode()).symbols) == sorted(names)


@pytest.mark.parametrize(
    ("message", "why"),
    [
        (pickle.dumps(["eTick", 1]), "pickles"),
        (b"hello there", "no known format"),
        (b'{"a": 1, "c1": 2, "c2": 3}', "fields ="),
        (b"USDCHF_M1:|:1767623400;1;1;1;1;1;0;0", "dwx, but no ticks"),
    ],
)
def test_what_cannot_be_read_is_explained(message, why):
    with pytest.raises(InputError, match=why):
        recognise([message], feed())


@contextlib.contextmanager
def publishing(socket, make):
    stop = threading.Event()

    def publish():
        while not stop.wait(0.005):
            with contextlib.suppress(zmq.Again):
                socket.send(make("A"), zmq.NOBLOCK)
                socket.send(make("B"), zmq.NOBLOCK)

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def sniff(*arguments):
    return CliRunner().invoke(
        main, ["sniff", "--seconds", "0.3", "--wait", str(PATIENCE), *arguments]
    )


@pytest.mark.parametrize("bind", [False, True])
@pytest.mark.parametrize(("kind", "make"), [(zmq.PUB, cryptofeed), (zmq.PUSH, mql5)])
def test_sniff_then_receive(publisher, open_intake, tmp_path, monkeypatch, kind, make, bind):
    monkeypatch.setattr(listening, "_MOST_MESSAGES", 20)  # a short time might hold only one symbol
    socket, address = publisher(kind, connect=f"ipc://{tmp_path}/s" if bind else None)
    with publishing(socket, make):
        result = sniff(address, "--seconds", str(PATIENCE), *["--bind"] * bind)
        assert result.exit_code == 0, result.stderr
        config = parse_config(result.stdout_bytes)
        intake = open_intake(*config.feed, symbols=config.symbols)
        got = pump(intake, lambda got: len({row[0] for row in got}) == 2)
    assert {row[1:] for row in got} == {(START, 1, 2)}


def test_sniff_with_curve(publisher, keys):
    socket, address = publisher(
        zmq.PUB,
        prepare=lambda s: curve.secure_server(s, keys["feed"].secret, [keys["desk"].public]),
    )
    with publishing(socket, tick):
        assert "uses CURVE" in sniff(address).stderr
        result = sniff(
            address, "--server-key", keys["feed"].public, "--secret-key", keys["desk"].secret
        )
    assert str(parse_config(result.stdout_bytes).feed[0].server_key) == keys["feed"].public


def test_a_command_port_is_sent_nothing(publisher):
    socket, address = publisher(zmq.PULL)
    result = sniff(address)
    assert result.exit_code == 2 and "PULL socket" in result.stderr
    assert not socket.poll(0)


def test_silence_says_what_to_try(publisher, monkeypatch):
    def connected(*arguments):
        receiver = Receiver(*arguments)
        eventually(lambda: receiver.watch(time.monotonic()) or receiver.peers.count)
        return receiver

    _, address = publisher(zmq.PUB)
    greet = listening.our_socket
    with monkeypatch.context() as patch:  # the handshakes may take longer than the short wait
        patch.setattr(listening, "our_socket", lambda at, bind, _: greet(at, bind, PATIENCE))
        patch.setattr(listening, "Receiver", connected)
        result = sniff(address, "--wait", "1")
    assert (result.exit_code, result.stdout) == (2, "") and "nothing came" in result.stderr
    with os_socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "add --bind" in sniff(str(closed.getsockname()[1]), "--wait", "0.1").stderr
