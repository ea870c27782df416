"""The log goes to standard error, one line a record."""

import logging
import time

from streamanova.model.text import printable


class _Formatter(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def formatMessage(self, record: logging.LogRecord) -> str:
        record.level = record.levelname.lower()
        return printable(super().formatMessage(record))


def start_logging(level: int = logging.WARNING, *, timed: bool = False, once: bool = False) -> None:
    """With `once`, a line that has been written before is left out."""
    layout = ("%(asctime)s " if timed else "") + "%(level)s: %(message)s"
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(layout, "%Y-%m-%dT%H:%M:%SZ"))
    if once:
        first: dict[str, logging.LogRecord] = {}
        handler.addFilter(lambda record: first.setdefault(record.getMessage(), record) is record)
    logger = logging.getLogger("streamanova")
    logger.handlers[:] = [handler]
    logger.setLevel(level)
    logger.getChild("fills").setLevel(min(level, logging.INFO))  # it says what was read
