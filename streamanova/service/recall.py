"""Answers to requests for closed sessions, for clients that cannot read the state directory."""

from pathlib import Path

from streamanova.model.errors import InputError
from streamanova.model.messages import Recall, Snapshot

MOST_MESSAGES = 50_000  # in one answer


def from_archive(state_dir: Path | None, request: Recall) -> Snapshot:
    if state_dir is None:
        return Snapshot()
    from streamanova.storage import archive

    held, what, selection = archive.Archive(state_dir), request.what, request.selection
    if what == "dates":
        return Snapshot(dates=held.dates())
    kind = {"finals": archive.FINALS, "estimates": archive.COURSES, "alerts": archive.ALERTS}[what]
    if held.has_more_than(MOST_MESSAGES, kind, selection):
        raise InputError(f"that is over {MOST_MESSAGES:,} {what}: ask for fewer hedges or dates")
    if what == "alerts":
        return Snapshot(history=held.alerts(selection))
    read = held.finals if what == "finals" else held.estimates
    return Snapshot(estimates=read(selection, request.usual))
