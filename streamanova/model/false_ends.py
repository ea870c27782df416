"""Takes out of a stream of messages what only wrong stamps caused: a close, and a phantom day."""

from collections import deque
from collections.abc import Iterable, Iterator

from streamanova.model.messages import Alert, Message, owner_of

_MOST_HELD = 2000  # messages, from a close on


def is_resumption(alert: Alert) -> bool:
    return alert.kind == "session_resumed" and alert.state == "firing"


def without_false_ends(messages: Iterable[Message]) -> Iterator[Message]:
    """Hold each close back for a while, and drop it if its session is taken up again."""
    held: deque[Message] = deque()
    for message in messages:
        if isinstance(message, Alert) and is_resumption(message):
            held = deque(_undone(list(held), message))
        held.append(message)
        while held and (len(held) > _MOST_HELD or not getattr(held[0], "final", False)):
            yield held.popleft()
    yield from held


def _undone(held: list[Message], resumption: Alert) -> list[Message]:
    owner, session = owner_of(resumption), resumption.evidence["session"]
    for place in reversed(range(len(held))):
        close = held[place]
        is_final = not isinstance(close, Alert) and close.final and close.session == session
        if is_final and owner_of(close) == owner:
            later = held[place + 1 :]
            raised = {m.id for m in later if isinstance(m, Alert) and m.state == "firing"}
            ended = {m.id for m in later if isinstance(m, Alert) and m.state == "resolved"}
            passing = raised & ended
            return held[:place] + [
                each
                for each in later
                if owner_of(each) != owner or (isinstance(each, Alert) and each.id not in passing)
            ]
    return held
