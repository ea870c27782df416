"""The command line. Commands only wire parts together, and import them late."""

import importlib
import io
import os
import sys
from typing import Any

import click

from streamanova import __version__
from streamanova.cli.logs import start_logging
from streamanova.cli.memory import within_memory
from streamanova.model.errors import StreamanovaError
from streamanova.model.text import nearest, printable

# Each is the `command` of the module with its name.
COMMANDS = {
    "demo": "Watch a simulated hedge break, live.",
    "analyze": "Estimate hedging error from files or a journal.",
    "report": "Write a self-contained HTML report on files or a journal.",
    "calibrate": "Propose limits from files or a state directory.",
    "run": "Run the service.",
    "check": "Check a configuration without running it.",
    "watch": "Show a running service in the terminal.",
    "dashboard": "Show a running service in a browser.",
    "alerts": "List the alerts that a service has raised.",
    "ack": "Say that an alert has been seen.",
    "mute": "Keep alerts from the outlets for a while.",
    "sessions": "List the sessions that a service has closed.",
    "move": "Deal a stopped service's state to another number of shards.",
    "feed": "Publish a file or a simulated market.",
    "sniff": "Listen to a feed and print a configuration for it.",
    "keys": "Make a CURVE key pair.",
}


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # not every locale has "±"
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            if not ctx.resilient_parsing and (hint := nearest(cmd_name, COMMANDS, 0.6)):
                ctx.fail(f"No such command {cmd_name!r}; the nearest is {hint!r}.")
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with within_memory():
                return super().invoke(ctx)
        except StreamanovaError as error:
            lines = map(printable, str(error).split("\n"))
            click.echo("error: " + "\n".join(lines), err=True)
            ctx.exit(2)
        except BrokenPipeError:  # as in `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="streamanova")
def main() -> None:
    """A live monitor of hedging error."""
    start_logging()
