"""`streamanova run`."""

import dataclasses
import logging
from pathlib import Path

import click

from streamanova.cli.logs import start_logging

log = logging.getLogger(__name__)


@click.command("run")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--dashboard", is_flag=True, help="Serve the dashboard too, as [dashboard] does.")
def command(path: Path, dashboard: bool) -> None:
    """Run the service. SIGINT and SIGTERM stop it, and SIGHUP reloads its hedges."""
    from streamanova.service.control import Control

    start_logging()
    control = Control()
    with control.from_signals():
        from streamanova.config.dashboard import DashboardConfig
        from streamanova.config.service import Config, load_config
        from streamanova.service.preflight import check_surroundings

        def load() -> Config:
            config = load_config(path)
            wanted = config.dashboard or (DashboardConfig() if dashboard else None)
            return dataclasses.replace(config, dashboard=wanted)

        config = load()
        check_surroundings(config)

        from streamanova.service.companions import dashboard_process, notify_systemd
        from streamanova.service.service import Service

        with (
            Service(config, control) as service,
            dashboard_process(service.address, config.dashboard),
        ):
            feeds = ", ".join(service.feed_addresses)
            log.info(
                "ready: %d hedges from %s, publishing on %s",
                len(config.hedge),
                feeds,
                service.address,
            )
            if service.metrics_address:
                log.info("metrics on %s", service.metrics_address)
            notify_systemd("READY=1")
            service.run(load)
            notify_systemd("STOPPING=1")
    log.info("stopped")
