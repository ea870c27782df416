"""`streamanova run`."""

import dataclasses
import logging
import os
import socket
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamanova.cli.logs import start_logging
from streamanova.cli.options import cluster_options

if TYPE_CHECKING:
    from streamanova.cluster.front import Front
    from streamanova.config.service import Config
    from streamanova.service.control import Control
    from streamanova.service.service import Service

log = logging.getLogger(__name__)


@click.command("run")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--dashboard", is_flag=True, help="Serve the dashboard too, as [dashboard] does.")
@cluster_options
def command(path: Path, dashboard: bool, workers: int | None, scheduler: str | None) -> None:
    """Run the service. SIGINT and SIGTERM stop it, and SIGHUP reloads its hedges."""
    from streamanova.service.control import Control

    start_logging(logging.INFO, timed=True)
    control = Control()
    with control.from_signals():
        from streamanova.config.service import load_config
        from streamanova.service.child_process import dashboard_process, default_dashboard
        from streamanova.service.preflight import check_surroundings

        by_flag = default_dashboard() if dashboard else None

        def load() -> "Config":
            config = load_config(path)
            page = config.dashboard or by_flag
            if page and not page.state_dir:
                page = dataclasses.replace(page, state_dir=config.state_dir)
            return dataclasses.replace(config, dashboard=page)

        config = load()
        check_surroundings(config)
        with (
            _open(config, control, workers, scheduler) as service,
            dashboard_process(service.address, config.dashboard),
        ):
            feeds = ", ".join(service.feed_addresses)
            if not control.stopping:
                log.info(
                    "ready: a book of %d from %s, publishing on %s",
                    *(len(config.hedge), feeds, service.address),
                )
            if service.metrics_address:
                log.info("metrics on %s", service.metrics_address)
            _notify_systemd("READY=1")
            service.run(load)
            _notify_systemd("STOPPING=1")
    log.info("stopped")


def _open(
    config: "Config", control: "Control", workers: int | None, scheduler: str | None
) -> "AbstractContextManager[Service | Front]":
    from streamanova.storage.shard_layout import check_mode

    sharded = workers is not None or scheduler is not None
    check_mode(config.state_dir, sharded=sharded)
    if sharded:
        from streamanova.cluster.front import sharded_service

        return sharded_service(config, control, workers, scheduler)
    from streamanova.service.service import Service

    return Service(config, control)


def _notify_systemd(state: str) -> None:
    """Tell systemd `READY=1` and the like, if it started us with Type=notify."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.sendto(state.encode(), "\0" + path[1:] if path.startswith("@") else path)
