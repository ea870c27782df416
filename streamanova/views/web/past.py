"""What the service's archive holds. Pages never wait for it: they ask, and ask again."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Generic, NamedTuple, TypeVar

from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Estimate, Selection
from streamanova.views.episodes import episodes_of
from streamanova.views.standing import blank_session
from streamanova.views.web.alert_memory import RecentAlerts
from streamanova.views.web.service_state import ServiceState
from streamanova.wire.subscriber import RemoteArchive

RECENT_SESSIONS = 20
_MOST_KEPT = 16
_SATURDAY = 5
_RETRY_SECONDS, _FRESH_SECONDS, _FORGET_SECONDS = 5.0, 30.0, 90.0
_ARCHIVING_SECONDS = 2.0  # from a close until its session may be expected in the archive

T = TypeVar("T")


def with_weekdays_between(days: Collection[str]) -> list[str]:
    """The latest first. A day that the archive lacks must not pass unnoticed."""
    if not days:
        return []
    first, last = date.fromisoformat(min(days)), date.fromisoformat(max(days))
    between = (first + timedelta(days=n) for n in range((last - first).days))
    return sorted({*days, *(str(d) for d in between if d.weekday() < _SATURDAY)}, reverse=True)


class Answer(NamedTuple, Generic[T]):
    """With neither a value nor a problem, it is on its way."""

    value: T | None = None
    problem: str | None = None


@dataclass
class _Question:
    ask: Callable[[], Any]
    answer: Answer[Any]
    due: float = 0.0
    wanted_at: float = 0.0


class Past:
    def __init__(self, archive: RemoteArchive, address: str) -> None:
        self._archive, self._address = archive, address
        self._lock = threading.Lock()
        self._questions: OrderedDict[tuple[str, ...], _Question] = OrderedDict()

    def dates(self) -> Answer[list[str]]:
        return self._get(("dates",), lambda: with_weekdays_between(self._archive.dates()))

    def book(self, day: str, expected: Sequence[str]) -> Answer[ServiceState]:
        """Any of the `expected` hedges that has no session on that day is there as unwatched."""

        def ask() -> ServiceState:
            chosen = Selection(since=day, until=day)
            finals = {name: blank_session(name, day) for name in expected}
            finals |= {e.hedge: e for e in self._archive.finals(chosen, usual=True)}
            alerts = RecentAlerts(episodes_of(self._archive.alerts(chosen)), loaded=True)
            return ServiceState(self._address, finals, recent=alerts, day=day)

        return self._get(("book", day, str(len(expected))), ask)

    def course(self, hedge: str, day: str) -> Answer[list[Estimate]]:
        chosen = Selection((hedge,), day, day)
        return self._get(("course", hedge, day), lambda: list(self._archive.estimates(chosen)))

    def sessions(self, hedge: str) -> Answer[list[Estimate]]:
        chosen = Selection((hedge,), last=RECENT_SESSIONS)
        return self._get(("sessions", hedge), lambda: self._archive.finals(chosen, usual=True))

    def expect_change(self) -> None:
        """A session has closed, or the service has restarted."""
        with self._lock:
            for question in self._questions.values():
                question.due = min(question.due, time.monotonic() + _ARCHIVING_SECONDS)

    def answer_one(self) -> bool:
        """Ask the archive what is most overdue. False if nothing is."""
        now = time.monotonic()
        with self._lock:
            idle = [k for k, q in self._questions.items() if now - q.wanted_at > _FORGET_SECONDS]
            for key in idle:
                del self._questions[key]
            question = min(self._questions.values(), key=lambda q: q.due, default=None)
            if question is None or question.due > now:
                return False
            question.due = now + _FRESH_SECONDS
        try:
            question.answer = Answer(question.ask())
        except StreamanovaError as error:
            question.answer = Answer(question.answer.value, str(error))
            question.due = time.monotonic() + _RETRY_SECONDS
        return True

    def _get(self, key: tuple[str, ...], ask: Callable[[], T]) -> Answer[T]:
        with self._lock:
            question = self._questions.setdefault(key, _Question(ask, Answer()))
            question.wanted_at = time.monotonic()
            self._questions.move_to_end(key)
            if len(self._questions) > _MOST_KEPT:
                self._questions.popitem(last=False)
            return question.answer
