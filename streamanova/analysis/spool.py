"""Messages kept on disk, so that a long file needs no more memory than a short one."""

import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from streamanova.model.messages import Message

_MEMORY_BYTES = 4_000_000
_decoder: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(Message)


class Spool:
    """Gives them back by time and then by hedge, whatever order the hedges were worked in."""

    def __init__(self, messages: Iterable[Message] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._ends, self._times, self._hedges = array("q", [0]), array("d"), array("i")
        self._latest: dict[str, tuple[int, float]] = {}
        self.extend(messages)

    def extend(self, messages: Iterable[Message]) -> None:
        """Each hedge's messages keep the order in which they are added."""
        self._file.seek(self._ends[-1])
        for message in messages:
            number, latest = self._latest.get(message.hedge) or (len(self._latest), 0.0)
            time = max(latest, message.time.timestamp() if message.time else 0.0)
            self._latest[message.hedge] = number, time
            self._ends.append(self._ends[-1] + self._file.write(msgspec.msgpack.encode(message)))
            self._times.append(time)
            self._hedges.append(number)

    def __iter__(self) -> Iterator[Message]:
        rank = np.argsort(np.argsort(np.array(list(self._latest), object)))
        for index in np.lexsort((rank[np.asarray(self._hedges)], self._times)):
            self._file.seek(self._ends[index])
            yield _decoder.decode(self._file.read(self._ends[index + 1] - self._ends[index]))
