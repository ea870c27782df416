"""Acknowledging and muting: each action is a file in the state directory, which is also its log.

So only those who may write there can act, whether or not the service is running. A file is
{"version":1,"crc32":…,"action":{…}}, and the checksum covers the digits of `version`, then the
bytes of `action`.
"""

import contextlib
import logging
import os
import re
import secrets
import time
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgspec
from zlib_ng.zlib_ng import crc32

from streamanova.model.actions import in_force
from streamanova.model.errors import ConfigError, StorageError
from streamanova.model.kinds import KINDS
from streamanova.model.messages import Action
from streamanova.model.text import listing, nearest, printable
from streamanova.storage import disk, state_summary

log = logging.getLogger(__name__)

FOLDER = "actions"
VERSION = 1
LONGEST_MUTE = 366 * 86_400.0  # seconds
_NAME = re.compile(r"\d{20}-[0-9a-f]{8}\.json", re.ASCII)
_LONGEST_TEXT = 1000  # characters; notes go out in every heartbeat
_LEAST_PREFIX = 4  # characters of an id


class _Stored(msgspec.Struct):
    version: int
    crc32: int  # of the version's digits and the action, in every version
    action: msgspec.Raw


def acknowledge(state_dir: Path, ids: Iterable[str], note: str = "", by: str = "") -> Action:
    """Record that these firing alerts have been seen. A prefix of an id is enough."""
    firing, found = state_summary.read(state_dir).firing, []
    for given in [ids] if isinstance(ids, str) else ids:
        fitting = [id_ for id_ in firing if id_.startswith(given)]
        if len(fitting) != 1 or (len(given) < _LEAST_PREFIX and given not in firing):
            problem = "is too short to name one alert" if fitting else "is no alert that is firing"
            raise ConfigError(f"{given[:40]!r} {problem}; `streamanova alerts --open` lists them")
        found += fitting
    if not found:
        raise ConfigError("name at least one alert to acknowledge")
    return _write(state_dir, Action("ack", _now(), by, note, tuple(dict.fromkeys(found))))


def mute(
    state_dir: Path,
    seconds: float,
    hedge: str | None = None,
    kind: str | None = None,
    group: str | None = None,
    note: str = "",
    by: str = "",
) -> Action:
    """Keep new alerts that match all of `hedge`, `kind` and `group` from the outlets."""
    if not 0 < seconds <= LONGEST_MUTE:
        raise ConfigError("a mute must last for more than 0 seconds, and at most a year")
    if not (hedge or kind or group):
        raise ConfigError("say what to mute: a hedge, a kind or a group")
    summary = state_summary.read(state_dir)
    for word, name, known in (
        ("hedge", hedge, None if summary.hedges is None else summary.hedges + summary.accounts),
        ("kind of alert", kind, KINDS),
    ):
        if name and known is not None and name not in known:
            raise ConfigError(
                f"no {word} is named {name!r}; the nearest is {nearest(name, known)!r}"
            )
    if group and ":" not in group:
        raise ConfigError(f"{group!r} is not a group, which looks like 'silent:ETF'")
    now, scope = _now(), (hedge or None, kind or None, group or None)
    until = now + timedelta(seconds=seconds)
    return _write(state_dir, Action("mute", now, by, note, (), *scope, until))


def unmute(
    state_dir: Path,
    hedge: str | None = None,
    kind: str | None = None,
    group: str | None = None,
    note: str = "",
    by: str = "",
) -> Action:
    """End the mute that names exactly this hedge, kind and group."""
    state_summary.check_is_state(state_dir)
    action = Action("unmute", _now(), by, note, (), hedge or None, kind or None, group or None)
    mutes = in_force(read(state_dir), (), action.time)
    if not any(each.scope == action.scope for each in mutes):
        muted = listing(f"({each.subject})" for each in mutes)
        raise ConfigError(f"there is no mute of {action.subject or 'that'}; in force: {muted}")
    return _write(state_dir, action)


def read(state_dir: Path) -> list[Action]:
    """Return every action, oldest first. A damaged file is skipped with a warning."""
    with disk.reading(state_dir / FOLDER):
        found = [load(state_dir, name) for name in names(state_dir)]
    return [action for action in found if action]


def names(state_dir: Path) -> list[str]:
    try:
        return sorted(filter(_NAME.fullmatch, os.listdir(state_dir / FOLDER)))
    except FileNotFoundError:
        return []


def load(state_dir: Path, name: str) -> Action | None:
    path = state_dir / FOLDER / name
    try:
        with disk.reading(path):
            return decode(path.read_bytes(), path)
    except StorageError as error:
        log.warning("%s; skipped it", error)
        return None


class Follower:
    """Gives each action of a state directory once, and none if there is no directory."""

    def __init__(self, state_dir: Path | None) -> None:
        self._state_dir = state_dir
        self._seen: set[str] = set()

    def new(self) -> list[Action]:
        if self._state_dir is None:
            return []
        unseen: list[str] = []
        with contextlib.suppress(OSError):  # the alert about the disk will tell of it
            unseen = [name for name in names(self._state_dir) if name not in self._seen]
        self._seen.update(unseen)
        return [action for name in unseen if (action := load(self._state_dir, name))]


def prune(state_dir: Path, most_age: float) -> None:
    """Remove old actions, but none that is recent enough to be a mute still in force."""
    for name in names(state_dir):
        if time.time() - int(name[:20]) / 1e9 > max(most_age, LONGEST_MUTE):
            (state_dir / FOLDER / name).unlink(missing_ok=True)


def encode(action: Action) -> bytes:
    body = msgspec.json.encode(action)
    stored = _Stored(VERSION, crc32(b"%d%b" % (VERSION, body)), msgspec.Raw(body))
    return msgspec.json.encode(stored) + b"\n"


def decode(data: bytes, place: object) -> Action:
    try:
        stored = msgspec.json.decode(data, type=_Stored)
        if crc32(b"%d%b" % (stored.version, bytes(stored.action))) != stored.crc32:
            raise StorageError(f"{place} has a wrong checksum")
        disk.check_version(place, stored.version, VERSION)
        action = msgspec.json.decode(stored.action, type=Action)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise StorageError(f"{place} cannot be read: {error}") from None
    if not all(moment.tzinfo for moment in (action.time, action.until) if moment):
        raise StorageError(f"{place} has a time without a zone")
    return action


def _write(state_dir: Path, action: Action) -> Action:
    _check_texts([action.note, action.by, *filter(None, action.scope)])
    folder = state_dir / FOLDER
    # After the latest even if this machine's clock is behind another's.
    stamp = max([time.time_ns(), *(int(name[:20]) + 1 for name in names(state_dir)[-1:])])
    path = folder / f"{stamp:020}-{secrets.token_hex(4)}.json"
    try:
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
        # The service may run as another user, and the folder's own mode decides who gets in.
        disk.write_atomically(path, [encode(action)], draft=path.stem + ".draft", mode=0o644)
    except OSError as error:
        raise StorageError(
            f"cannot write to {folder} ({error.strerror}): "
            "only those who may write the state directory can acknowledge or mute"
        ) from None
    return action


def _check_texts(texts: Sequence[str]) -> None:
    for text in texts:
        if len(text) > _LONGEST_TEXT or text.encode(errors="replace").decode() != text:
            shown = printable(text[:40])
            raise ConfigError(f"'{shown}' must be UTF-8 of at most {_LONGEST_TEXT:,} characters")


def _now() -> datetime:
    return datetime.now(UTC)
