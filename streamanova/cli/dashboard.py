"""`streamanova dashboard`."""

import contextlib
import dataclasses
import os
import signal
import sys
import threading
from typing import Any

import click

from streamanova.cli.options import field_options, stop_at_signals
from streamanova.config import options as o
from streamanova.config.dashboard import DashboardConfig


@click.command("dashboard")
@click.argument("address", default="tcp://127.0.0.1:5556")
@field_options(dataclasses.fields(DashboardConfig))
@click.option("--open", "open_browser", is_flag=True, help="Open the page in a browser.")
@click.option("--exit-with-stdin", is_flag=True, hidden=True)
def command(address: str, open_browser: bool, exit_with_stdin: bool, **options: Any) -> None:
    """Show a running service in a browser.

    ADDRESS is the service's [publish] address, by default tcp://127.0.0.1:5556. The dashboard
    may start before the service, and prints its URL once it is ready.
    """
    import webbrowser

    from streamanova.storage import actions
    from streamanova.views.web.server import serve

    def ready(url: str) -> None:
        click.echo(url)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    config = o.build(DashboardConfig, options)
    stop = stop_at_signals()
    if exit_with_stdin:
        # The parent decides when this ends; a SIGHUP to the group is meant to reload the parent.
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
        threading.Thread(target=_stop_with_stdin, args=(stop,), daemon=True).start()
    serve(address, config, stop, ready, actions)


def _stop_with_stdin(stop: threading.Event) -> None:
    # Unbuffered, since a thread that holds the buffer's lock would abort the interpreter's exit.
    with contextlib.suppress(OSError):
        while sys.stdin and os.read(sys.stdin.fileno(), 4096):
            pass
    stop.set()
