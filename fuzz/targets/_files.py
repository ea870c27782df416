"""What the file targets check: any content gives well-formed ticks or an InputError."""

import contextlib
import logging
import tempfile
from collections.abc import Iterator

from streamanova.files import FileOptions, read_files
from streamanova.model.errors import InputError
from streamanova.model.times import LATEST

logging.getLogger("streamanova.files").addHandler(logging.NullHandler())


@contextlib.contextmanager
def stored(content: bytes) -> Iterator[str]:
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        yield file.name


def check(content: bytes, options: FileOptions, symbols: list[str] | None = None) -> None:
    with stored(content) as path:
        try:
            batches = read_files([path], list, options, symbols=symbols)
        except InputError:
            return
    for ticks in batches:
        assert len(ticks.symbol) == len(ticks.time) == len(ticks.bid) == len(ticks.ask)
        assert ((ticks.symbol >= 0) & (ticks.symbol < len(ticks.names))).all()
        assert ((ticks.time >= 0) & (ticks.time < LATEST)).all()
        "".join(ticks.names).encode()
