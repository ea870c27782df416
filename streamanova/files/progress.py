"""A progress bar on standard error, if that is a terminal."""

import logging
import sys
from typing import Any, Self

from streamanova.files.problems import log


class Progress:
    def __init__(self, total: int, shown: bool) -> None:
        self._total = total
        self._bar: Any = None
        if shown and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.DownloadColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("Opening", total=total)

    def __enter__(self) -> Self:
        if self._bar is not None:
            self._bar.start()
            log.addFilter(self._make_room)
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            log.removeFilter(self._make_room)
            self._bar.stop()

    def _make_room(self, record: logging.LogRecord) -> bool:
        """Wipe the bar, so that a warning has the line to itself."""
        self._bar.console.file.write("\r\x1b[K")
        return True

    def begin(self, step: str) -> None:
        if self._bar is not None:
            self._bar.reset(self._task, total=self._total, description=step)

    def advance(self, size: float) -> None:
        if self._bar is not None:
            self._bar.advance(self._task, size)
