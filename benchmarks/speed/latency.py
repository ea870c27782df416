"""From the tick whose arrival decides an alert to that alert, beside a relay that only forwards."""

import multiprocessing
import os
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection

import numpy as np
import zmq

import streamanova
from benchmarks.speed.measure import ANY_PORT, Row, medians, running_service
from benchmarks.speed.service import json_messages, publisher
from streamanova.config.service import parse_config
from streamanova.model.ticks import Ticks

RATE, SECONDS = 10_000, 12
MEMORY_DISK = "/dev/shm"  # where a sync costs nothing
HEDGE = """[[hedge]]
target = "FUND"
instrument = "INDEX"
delta = 1
quantity = 1
loss_limit = 0.5
"""


def _swinging_loss() -> tuple[Ticks, list[int]]:
    """Ticks whose P&L keeps crossing its limit, and the row that causes each alert."""
    seconds = RATE * SECONDS // 2
    day = streamanova.simulate("linear", ratio=1, r2=1, seconds=seconds, start="2026-01-05")
    ticks = day.ticks("FUND", "INDEX")
    ticks.bid += (ticks.symbol == 0) * np.sin(2 * np.pi * np.arange(len(ticks)) / 400)
    ticks.ask = ticks.bid
    monitor = streamanova.Monitor(parse_config(HEDGE.encode(), service=False).hedge)
    deciding = []
    for row in range(len(ticks)):
        deciding += [row for m in monitor.update(ticks[row : row + 1]) if m.type == "alert"]
    return ticks, deciding


def _relay(feed: str, deciding: list[int], parent: Connection) -> None:
    context = zmq.Context()
    inbound, outbound = context.socket(zmq.SUB), context.socket(zmq.PUB)
    outbound.bind(ANY_PORT)
    inbound.subscribe(b"")
    inbound.connect(feed)
    parent.send(outbound.last_endpoint.decode())
    row, wanted = 0, {row: deciding.count(row) for row in deciding}
    while True:
        message = inbound.recv()
        for _ in range(wanted.get(row, 0)):
            outbound.send(b"alert|", zmq.SNDMORE)
            outbound.send(message)
        row += 1


def _drive(
    out: zmq.Socket[bytes], address: str, messages: list[bytes], deciding: list[int]
) -> float:
    """Send at RATE, and return the median delay. The tail, even a relay's, is noise."""
    with zmq.Context() as context, context.socket(zmq.SUB) as listener:
        listener.subscribe(b"alert|")
        listener.connect(address)
        out.recv()
        time.sleep(3)  # past the imports that the service does in the background
        sent, delays, start = [], [], time.perf_counter()
        while len(delays) < len(deciding):
            if len(sent) < len(messages) and time.perf_counter() >= start + len(sent) / RATE:
                sent.append(time.perf_counter())
                out.send(messages[len(sent) - 1])
            elif listener.poll(0):
                delays.append(time.perf_counter() - sent[deciding[len(delays)]])
                listener.recv_multipart()
            elif time.perf_counter() > start + 3 * SECONDS:
                raise RuntimeError(f"only {len(delays)} of {len(deciding)} alerts came")
            else:
                os.sched_yield()
    return float(np.median(delays))


def tick_to_alert() -> Iterator[Row]:
    ticks, deciding = _swinging_loss()
    messages = json_messages(ticks)

    def relay() -> float:
        processes = multiprocessing.get_context("spawn")
        ours, theirs = processes.Pipe()
        with publisher() as out:
            arguments = out.last_endpoint.decode(), deciding, theirs
            process = processes.Process(target=_relay, args=arguments)
            process.start()
            try:
                return _drive(out, ours.recv(), messages, deciding)
            finally:
                process.kill()

    def service(disk: str | None) -> float:
        with (
            publisher() as out,
            running_service(out.last_endpoint.decode(), HEDGE, disk) as (_, at),
        ):
            return _drive(out, at, messages, deciding)

    bare, unsynced, synced = medians(
        relay, lambda: service(MEMORY_DISK), lambda: service(None), rounds=3
    )
    work = f"Deciding tick to alert, median of {len(deciding)}, at {RATE:,} ticks a second"
    peer = f"relay: {bare * 1e6:,.0f} µs"
    yield Row(work, f"{unsynced * 1e6:,.0f} µs", peer, unsynced / bare)
    yield Row("The same, with the disk syncs", f"{synced * 1e6:,.0f} µs", peer, synced / bare)
