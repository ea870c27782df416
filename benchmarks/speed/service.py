"""The service's throughput beside a loop that only receives and decodes.

Every message is queued at the receiver before the clock starts, since a Python publisher is slower
than either of them.
"""

import contextlib
import dataclasses
import tempfile
import threading
import time
from collections.abc import Iterator

import msgspec
import zmq

import streamanova
from benchmarks.speed.measure import ANY_PORT, Row, config_text, medians, rate
from streamanova.config.service import parse_config
from streamanova.engine.regime import load_detector
from streamanova.feeds import pack_ticks
from streamanova.model.ticks import Ticks, concatenate
from streamanova.model.times import DAY
from streamanova.service.control import Control
from streamanova.service.service import Service

HEDGE = '[[hedge]]\nname = "call"\ntarget = "CALL"\ninstrument = "STOCK"\n'
PACKED_BATCH = 5000  # as `streamanova feed` sends them
PACKED_DAYS = 8  # so that the run is about as long as that on JSON


class Tick(msgspec.Struct, gc=False):
    symbol: str
    time: float
    price: float


def json_messages(ticks: Ticks) -> list[bytes]:
    rows = zip(ticks.symbol.tolist(), ticks.time.tolist(), ticks.bid.tolist(), strict=True)
    return [msgspec.json.encode(Tick(ticks.names[s], t // 1000 / 1e6, p)) for s, t, p in rows]


@contextlib.contextmanager
def publisher() -> Iterator[zmq.Socket[bytes]]:
    """Leaving the block waits until everything has been handed over."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.sndhwm = 0
        socket.bind(ANY_PORT)
        yield socket
        socket.close(linger=60_000)


def _send_all(socket: zmq.Socket[bytes], messages: list[bytes]) -> None:
    socket.recv()  # the subscription
    for message in messages:
        socket.send(message)


def _bare_loop(messages: list[bytes]) -> float:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvhwm = 0
        socket.subscribe(b"")
        with publisher() as out:
            socket.connect(out.last_endpoint.decode())
            _send_all(out, messages)
        time.sleep(0.2)
        receive, decode = socket.recv, msgspec.json.Decoder(Tick).decode
        start = time.perf_counter()
        for _ in range(len(messages)):
            decode(receive())
        return time.perf_counter() - start


def _service(messages: list[bytes], format: str, days: int) -> float:
    """Until the last day's final estimate, which the last ticks cause, has reached a subscriber."""
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        control = stack.enter_context(contextlib.closing(Control()))
        with publisher() as out:
            keys = f'format = "{format}"\nqueue = {2 * len(messages)}'
            text = config_text(out.last_endpoint.decode(), HEDGE, folder, keys)
            service = stack.enter_context(Service(parse_config(text.encode()), control))
            _send_all(out, messages)
        listener = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        listener.subscribe(b"estimate|")
        listener.connect(service.address)
        time.sleep(0.2)
        ended: list[float] = []

        def listen() -> None:
            for _ in range(days):
                while b'"final":true' not in listener.recv():
                    pass
            ended.append(time.perf_counter())
            control.stop()

        thread = threading.Thread(target=listen)
        thread.start()
        start = time.perf_counter()
        service.run()
        thread.join()
        return ended[0] - start


def _days(count: int) -> Ticks:
    """Simulated days at 50 ticks a second, and then the first ticks of the day after."""
    day = streamanova.simulate("stochastic_vol", noisy=True, ticks_per_second=50)
    ticks = day.ticks("CALL", "STOCK")
    ticks.bid = ticks.ask = ticks.bid.round(2)
    days = [dataclasses.replace(ticks, time=ticks.time + i * DAY) for i in range(count + 1)]
    return concatenate([*days[:-1], days[-1][:20]])


def throughput() -> Iterator[Row]:
    load_detector()
    single, ticks = json_messages(_days(1)), _days(PACKED_DAYS)
    batches = (ticks[i : i + PACKED_BATCH] for i in range(0, len(ticks), PACKED_BATCH))
    packed = [pack_ticks([b.names[code] for code in b.symbol], b.time, b.bid) for b in batches]
    bare, json, binary = medians(
        lambda: _bare_loop(single) / len(single),
        lambda: _service(single, "json", 1) / len(single),
        lambda: _service(packed, "packed", PACKED_DAYS) / len(ticks),
    )
    peer = f"`recv` and decode: {rate(1, bare)}"
    work = "The service on JSON, one tick a message, journal on"
    yield Row(work, rate(1, json), peer, bare / json, 0.8)
    work = f"The service on packed batches of {PACKED_BATCH:,}, journal on"
    yield Row(work, rate(1, binary), peer, bare / binary, 10)
