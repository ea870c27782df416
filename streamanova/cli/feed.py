"""`streamanova feed`."""

import contextlib
import math
import signal
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamanova.cli.file_options import file_options, take_file_options
from streamanova.cli.logs import start_logging
from streamanova.config import options as o
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.text import listing

if TYPE_CHECKING:
    from streamanova.feeds.replay import Replayer
    from streamanova.model.ticks import Ticks

_SIMULATION = ("noisy", "seed", "seconds", "start", "target", "instrument", "delta")


@click.command("feed")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option(
    "--simulate",
    "market",
    metavar="MARKET",
    help="A market in place of files: call, stochastic_vol, bonds, two_factor_bonds, midday_break.",
)
@click.option(
    "--bind", default="tcp://127.0.0.1:5555", metavar="ADDRESS", show_default=True, help="Where."
)
@click.option(
    "--speed", default="1", metavar="FACTOR|max", show_default=True, help="Against real time."
)
@click.option("--format", type=click.Choice(["json", "packed"]), default="json", show_default=True)
@click.option(
    "--subscribers",
    type=click.IntRange(0),
    default=1,
    metavar="N",
    show_default=True,
    help="Wait for so many before the first tick.",
)
@click.option("--secret-key", type=Path, metavar="FILE", help="CURVE: the feed's secret key.")
@click.option("--allow", type=Path, metavar="PATH", multiple=True, help="CURVE: readers' keys.")
@click.option("--noisy", is_flag=True, help="Simulate rounded prices at random times.")
@click.option("--seed", metavar="N", help="Of the simulation.  [default: 0]")
@click.option("--seconds", metavar="TIME", help="Length of the simulated day.  [default: 6h30m]")
@click.option("--start", metavar="TIME", help="Start of the simulated day: ISO 8601, or now.")
@click.option("--target", metavar="SYMBOL", help="The simulated target.  [default: TARGET]")
@click.option("--instrument", metavar="SYMBOL", help="Its instrument.  [default: INSTRUMENT]")
@click.option("--delta", metavar="SYMBOL", help="Also publish the true ratio, as this symbol.")
@file_options
def command(files: tuple[str, ...], market: str | None, **params: Any) -> None:
    """Publish files of ticks, or a simulated market, over ZeroMQ.

    It waits for a subscriber, goes no faster than the slowest, and loses no tick.

    \b
    streamanova feed day.csv.gz --speed max
    streamanova feed --simulate midday_break --noisy --speed 600
    """
    from streamanova.feeds.replay import Replayer

    start_logging(timed=False)
    if bool(files) == bool(market):
        raise ConfigError("give either files to replay or --simulate MARKET")
    if bool(params["secret_key"]) != bool(params["allow"]):
        raise ConfigError("--secret-key and --allow go together: CURVE needs an allow-list")
    speed = _read("--speed", params["speed"], _speed)
    address = _read("--bind", params["bind"], o.zmq_address)
    options = {key: params[key] for key in ("format", "subscribers", "secret_key", "allow")}
    with contextlib.ExitStack() as stack:
        # Bound first, so that an address in use is found before a long file has been read.
        replayer = stack.enter_context(contextlib.closing(Replayer(address, **options)))
        source = _simulated(market, params) if market else _recorded(files, params, stack)
        _publish(replayer, *source, speed, params["subscribers"])


_Source = tuple[Iterable["Ticks"], int, Iterable[str]]


def _simulated(market: str, params: dict[str, Any]) -> _Source:
    from datetime import UTC, datetime

    from streamanova.simulator import simulate

    given = {key: params[key] for key in _SIMULATION if params[key] is not None}
    symbols = [given.pop("target", "TARGET"), given.pop("instrument", "INSTRUMENT")]
    delta = given.pop("delta", None)
    if given.get("start") == "now":
        given["start"] = datetime.now(UTC)
    ticks = simulate(market, **given).ticks(symbols[0], symbols[1], delta)
    return [ticks], len(ticks), ticks.names


def _recorded(
    files: tuple[str, ...], params: dict[str, Any], stack: contextlib.ExitStack
) -> _Source:
    from streamanova.feeds.spool import Spool
    from streamanova.files import read_files

    for key in filter(params.get, _SIMULATION):
        raise ConfigError(f"--{key} is for --simulate, not for files")
    spool = Spool(stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
    read_files(files, spool.fill, take_file_options(params), progress=True)
    if not spool.count:
        raise InputError(f"there are no ticks in {listing(files)}")
    return spool, spool.count, spool.names


def _publish(
    replayer: "Replayer",
    batches: Iterable["Ticks"],
    count: int,
    names: Iterable[str],
    speed: float,
    subscribers: int,
) -> None:
    stop = threading.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        # Not `stop.set()` here: the interrupted code may be holding the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    click.echo(f"{count:,} ticks of {listing(names)} at {replayer.address}", err=True)
    if subscribers:
        whom = "a subscriber" if subscribers == 1 else f"{subscribers} subscribers"
        click.echo(f"waiting for {whom}", err=True)
    if replayer.wait(stop):
        click.echo(f"sending at {'full' if speed == math.inf else f'{speed:g}x'} speed", err=True)
    replayer.send(batches, speed, stop)
    replayer.close()
    ending = f"stopped after {replayer.sent:,} of" if stop.is_set() else "sent all"
    click.echo(f"{ending} {count:,} ticks", err=True)


def _speed(value: str) -> float:
    word = value.strip().lower()
    try:
        return math.inf if word == "max" else float(o.number(1e-6)(word.removesuffix("x")))
    except ValueError:
        raise ValueError("must be a factor above 0, such as 60, or max") from None


def _read(flag: str, value: str, read: o.Reader) -> Any:
    try:
        return read(value)
    except ValueError as error:
        raise ConfigError(f"{flag} {o.show(value)} {error}") from None
