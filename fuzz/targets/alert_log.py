"""A file of the alert log: as it comes, and with its checksums mended so that they hide nothing."""

import contextlib
import logging
import re
import zlib
from datetime import UTC, datetime

from streamanova.model.errors import StorageError
from streamanova.model.messages import Alert
from streamanova.storage.alert_log import encode, read_lines

logging.getLogger("streamanova").addHandler(logging.NullHandler())  # damage is warned of

_LINE = re.compile(rb'"number":(\d+),"crc32":\d+,"alert":(.*)\}$', re.MULTILINE)
_TIME = datetime(2026, 1, 5, 15, tzinfo=UTC)
_FIRING = Alert("A", _TIME, "1f", "jump", "warning", "firing", None, "Up.", _TIME, {"size": 0.5})
_RESOLVED = Alert("A", _TIME, "1f", "jump", "warning", "resolved", "recovered", "Over.", _TIME)

SEEDS = [encode(1, _FIRING), encode(1, _FIRING) + encode(2, _RESOLVED)]


def _mend(line: re.Match[bytes]) -> bytes:
    number, alert = line.groups()
    return b'"number":%b,"crc32":%d,"alert":%b}' % (number, zlib.crc32(number + alert), alert)


def one_input(data: bytes) -> None:
    for file in data, _LINE.sub(_mend, data):
        with contextlib.suppress(StorageError):
            for number, alert in read_lines(file, "the log"):
                assert len(list(read_lines(encode(number, alert), "a copy"))) == 1
