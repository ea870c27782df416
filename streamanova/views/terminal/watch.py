"""A running service in the terminal: a live table, or plain lines where there is no terminal."""

import io
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streamanova.config.dashboard import SILENT_AFTER
from streamanova.model.errors import ConfigError, StreamanovaError
from streamanova.model.groups import grouped
from streamanova.model.messages import Alert, Snapshot, Statement
from streamanova.model.text import nearest
from streamanova.views.recent_alerts import AlertCache
from streamanova.views.terminal.screen import View, alert_line, connection_line, frame
from streamanova.wire.codec import Published
from streamanova.wire.link import NoAnswerError
from streamanova.wire.subscriber import LOST_AFTER, Subscriber

REDRAW_EVERY = 0.25
PLAIN_TABLE_EVERY = 10.0
PLAIN_WIDTH, PLAIN_HEIGHT = 100, 50

_Frames = Iterator[tuple[View, list[Alert]]]


def watch(
    subscriber: Subscriber,
    *,
    stop: threading.Event,
    on_message: Callable[[Published | Statement], object] | None = None,
    console: Console | None = None,
    silent_after: float = SILENT_AFTER,
    details: bool = False,
    footer: Callable[[], str] = str,
) -> None:
    """Show the service until `stop` is set. The last table stays on the screen.

    A terminal's view covers whatever is printed meanwhile, so `footer` gives it a last line.
    """
    console = console or _console()
    frames = _frames(subscriber, stop, on_message, silent_after, details)
    if console.is_terminal and not console.is_dumb_terminal:
        _show_live(frames, console, footer)
    else:
        _show_plain(frames, console)


def show_once(
    subscriber: Subscriber,
    timeout: float,
    console: Console | None = None,
    silent_after: float = SILENT_AFTER,
    details: bool = False,
) -> None:
    """Print the whole book as it is now."""
    console = console or _console()
    deadline = time.monotonic() + timeout
    while not subscriber.synced:
        if time.monotonic() > deadline:
            why = subscriber.problem or "it sends no snapshot"
            raise NoAnswerError(f"no answer from {subscriber.address} in {timeout:g} s: {why}")
        subscriber.receive(0.05)
    view = _view(subscriber, AlertCache(), 0.0, silent_after, details)
    for name in view.unknown_hedges:
        hint = nearest(name, (estimate.hedge for estimate in subscriber.snapshot().estimates))
        raise ConfigError(
            f"the book has no hedge named {name!r}" + (f"; the nearest is {hint!r}" if hint else "")
        )
    _print(console, frame(view, console.width if console.is_terminal else PLAIN_WIDTH))


def _console() -> Console:
    console = Console()
    if isinstance(console.file, io.TextIOWrapper):
        console.file.reconfigure(errors="replace")  # a name must not crash an ASCII terminal
    return console


def _frames(
    subscriber: Subscriber,
    stop: threading.Event,
    on_message: Callable[[Published | Statement], object] | None,
    silent_after: float,
    details: bool,
) -> _Frames:
    """A few times a second, and once more at the end: the view, and the alerts since the last."""
    heard_at, ended = None, AlertCache()
    while True:
        alerts = []
        due = time.monotonic() + REDRAW_EVERY
        while not stop.is_set() and (left := due - time.monotonic()) > 0:
            if message := subscriber.receive(left):
                heard_at = time.monotonic()
                if isinstance(message, Alert):
                    alerts.append(message)
                    ended.add(message)
                if on_message:
                    on_message(message)
        last = stop.is_set()
        silent_seconds = heard_at and time.monotonic() - heard_at
        yield _view(subscriber, ended, silent_seconds, silent_after, details), alerts
        if last:
            return


def _view(
    subscriber: Subscriber,
    ended: AlertCache,
    silent_seconds: float | None,
    silent_after: float,
    details: bool,
) -> View:
    _recall_alerts(subscriber, ended)
    asked = subscriber.hedges if subscriber.synced and subscriber.hedges else frozenset()
    return View.of(
        subscriber,
        recent=ended.recent(subscriber.heartbeat.feed_time if subscriber.heartbeat else None),
        silent_after=silent_after,
        silent_seconds=silent_seconds,
        unknown_hedges=sorted(asked - subscriber.estimates.keys()),
        details=details,
    )


def _recall_alerts(subscriber: Subscriber, ended: AlertCache) -> None:
    """Ask, once, for the alerts that have ended: they are why a closed session was not good."""
    faulty = (e.final and e.health != "good" for e in subscriber.estimates.values())
    if subscriber.synced and not ended.loaded and any(faulty):
        try:
            ended.fill(subscriber.snapshot())
        except StreamanovaError:  # its health is still shown
            ended.fill(Snapshot())


def _show_live(frames: _Frames, console: Console, footer: Callable[[], str]) -> None:
    lines: list[Text] = []
    with Live(console=console, screen=True, auto_refresh=False) as live:
        for view, _ in frames:
            lines = frame(view, console.width, max(console.height - 1, 1))
            live.update(Group(*lines, Text(footer())), refresh=True)
    _print(console, lines)


def _show_plain(frames: _Frames, console: Console) -> None:
    """Each alert and each change of connection at once, and the table when it has changed."""
    started = time.monotonic()
    printed_at, printed = -math.inf, None
    state = None
    view = None
    for view, alerts in frames:
        now = time.monotonic()
        latest = view.connected, [fault.label for fault in view.faults]
        if latest != state and (view.connected or now - started > LOST_AFTER):
            state = latest
            _print(console, [connection_line(view)])
        _print(console, map(alert_line, grouped(alerts)))
        ready = view.connected and view.heartbeat and (view.estimates or not view.heartbeat.hedges)
        if ready and now - printed_at >= PLAIN_TABLE_EVERY:
            lines = frame(view, PLAIN_WIDTH, PLAIN_HEIGHT)
            if lines != printed:
                _print(console, [Text(), *lines, Text()])
            printed_at, printed = now, lines
    if (
        view
        and (view.estimates or view.statements)
        and (lines := frame(view, PLAIN_WIDTH, PLAIN_HEIGHT)) != printed
    ):
        _print(console, [Text(), *lines])


def _print(console: Console, lines: Iterable[Text]) -> None:
    if lines := list(lines):
        console.print(Text("\n").join(lines), soft_wrap=True)
