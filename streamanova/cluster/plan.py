"""What the front and a shard tell each other.

The plan lies in the shard's state directory, so a shard that Dask reruns finds the book of now.
"""

from pathlib import Path
from typing import Any, Literal

import msgspec

from streamanova.config.feed import FeedConfig
from streamanova.config.service import StorageConfig
from streamanova.model.errors import StorageError
from streamanova.storage import disk

_FILE = "plan.jsonl"


class PlanId(msgspec.Struct, frozen=True):
    """A plan's first line, which is cheap to watch."""

    front: str  # a shard works for one run of the front, and stops when another takes over
    edition: int


class Plan(msgspec.Struct):
    hedges: list[dict[str, Any]]
    feeds: tuple[FeedConfig, ...]  # none if the front relays the ticks
    storage: StorageConfig
    merge_delay: float
    history_points: int | None
    overload_after: float
    publish_every: float
    ledger: dict[str, Any] = {}  # as `LedgerConfig.to_table` gives it
    refusal: str | None = None  # why the front refused the last reload


class Orders(msgspec.Struct):
    """What a shard is started with."""

    front: str
    release: str
    folder: str
    front_key: str  # public
    host: str = ""  # filled in by the worker


class Report(msgspec.Struct):
    """What a shard says, by way of Dask's events."""

    what: Literal["starting", "up", "log", "failed", "ended"]
    text: str = ""
    level: int = 0
    address: str = ""  # where it publishes
    estimates: str = ""  # where it sends those, in batches
    feed: str = ""  # where it takes relayed ticks
    key: str = ""  # its public key
    trades: int = 0  # how many its state has taken, so that the front can send the rest again


def write(folder: Path, plan_id: PlanId, plan: Plan) -> None:
    lines = [msgspec.json.encode(part, enc_hook=str) + b"\n" for part in (plan_id, plan)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        disk.write_atomically(folder / _FILE, lines)
    except OSError as error:
        raise StorageError(f"cannot write {folder / _FILE}: {error.strerror}") from None


def read_id(folder: Path) -> PlanId | None:
    try:
        with (folder / _FILE).open("rb") as file:
            return msgspec.json.decode(file.readline(), type=PlanId)
    except (OSError, msgspec.MsgspecError):
        return None


def read(folder: Path) -> Plan:
    path = folder / _FILE
    try:
        body = path.read_bytes().partition(b"\n")[2]
        return msgspec.json.decode(body, type=Plan, dec_hook=lambda kind, text: kind(text))
    except (OSError, msgspec.MsgspecError) as error:
        raise StorageError(f"cannot read {path}: {error}") from None
