"""What is said of the data beyond a kernel's own wording: repeats, and a calendar's end."""

from datetime import date

from msgspec.structs import replace

from streamanova.config.calendars import calendar_named
from streamanova.config.settings import Settings
from streamanova.engine.board import Board
from streamanova.model.kinds import KINDS
from streamanova.model.messages import Alert
from streamanova.model.times import to_datetime

_KIND = "calendar_ending"


def count_repeat(board: Board, hedge: str, kind: str, times: int) -> None:
    """Nothing is sent. The count shows among the open alerts, and in the resolution."""
    if alert := board.get(hedge, kind):
        board.open[hedge][kind] = replace(alert, evidence=alert.evidence | {"times": times})


def tell_calendar_end(board: Board, hedge: str, settings: Settings, time: int) -> list[Alert]:
    calendar, today = calendar_named(settings.calendar or ""), to_datetime(time).date()
    if (text := calendar.ending(today)) is None:
        return []
    has_ended = today > (calendar.last_day or date.max)
    severity = settings.severity_of(_KIND) if has_ended or _KIND in settings.severity else "info"
    evidence = {"calendar": calendar.name, "last_day": str(calendar.last_day), "ended": has_ended}
    said = f"{text}: {KINDS[_KIND].advice}.", evidence
    return board.fire_again(hedge, _KIND, time, severity, said, f"calendar:{calendar.name}")
