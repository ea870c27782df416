"""A sharded state directory: which hedge lives in which shard, and where each shard's state is."""

import logging
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from streamanova.config.assignment import assign
from streamanova.config.hedge import Hedge
from streamanova.model.errors import StorageError
from streamanova.model.text import listing
from streamanova.model.trades import Trade
from streamanova.storage import disk

log = logging.getLogger(__name__)

VERSION = 2
_FILE = "shards.json"
# A move builds the new state in `moving/draft`. The folders' names then say how far it has got.
MOVING, DRAFT, READY, ARRIVING, OLD = "moving", "draft", "ready", "arriving", "old"


class Layout(disk.Versioned):
    shards: int
    hedges: dict[str, int]
    accounts: dict[str, int] = msgspec.field(default_factory=dict)  # kept when its hedges go
    crc32: int = 0  # of the file with 0 here, from version 2 on


def encode(layout: Layout) -> bytes:
    checksum = zlib.crc32(msgspec.json.encode(replace(layout, crc32=0)))
    return msgspec.json.encode(replace(layout, crc32=checksum))


def gets(shard: int, trade: Trade, accounts: Mapping[str, int]) -> bool:
    """Whether a trade is that shard's. Shard 0 has the accounts that no hedge has named."""
    if trade.account is None:  # it may have been for any
        return shard in (accounts.values() or [0])
    return accounts.get(trade.account, 0) == shard


def path_in(state_dir: Path) -> Path:
    return state_dir / _FILE


def shard_folder(state_dir: Path, shard: int) -> Path:
    return state_dir / "shards" / str(shard)


def place_of(folder: Path) -> tuple[Path, int]:
    """Return the state directory and the shard number for a shard's folder."""
    return folder.parents[1], int(folder.name)


def is_sharded(state_dir: Path) -> bool:
    return (state_dir / _FILE).is_file() or shard_folder(state_dir, 0).is_dir()


def is_mid_move(state_dir: Path) -> bool:
    """Whether a move was interrupted, so that the directory may hold parts of two states."""
    return any((state_dir / MOVING / name).exists() for name in (READY, ARRIVING, OLD))


def parse(data: bytes, place: object) -> Layout:
    try:
        version = msgspec.json.decode(data, type=disk.Versioned).version
        if _was_flipped(data, version):
            log.warning("%s has a damaged version; the rest of it is sound", place)
        else:
            disk.check_version(place, version, VERSION)
        layout = msgspec.json.decode(data, type=Layout)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise StorageError(f"{place} cannot be read: {error}") from None
    used = {*layout.hedges.values(), *layout.accounts.values()}
    if layout.shards < 1 or not all(0 <= shard < layout.shards for shard in used):
        raise StorageError(f"{place} cannot be read: a hedge is in a shard that does not exist")
    return layout


def _was_flipped(data: bytes, version: int) -> bool:
    if not disk.is_flipped(version, VERSION):
        return False
    try:
        layout = replace(msgspec.json.decode(data, type=Layout), version=VERSION)
    except msgspec.ValidationError:
        return False
    return not layout.crc32 or encode(layout) == msgspec.json.encode(layout)


def read(state_dir: Path) -> Layout:
    path = state_dir / _FILE
    with disk.reading(path):
        return parse(path.read_bytes(), path)


def update(
    state_dir: Path,
    hedges: Sequence[Hedge],
    shards: int,
    unwatched: Iterable[str] = (),
    renamed: Mapping[str, str] | None = None,
) -> Layout:
    """Place new hedges. No shard goes, and a hedge moves only to join its account.

    `unwatched` are accounts that shard 0 holds positions of, though no hedge has named them.
    `renamed` gives the old name of each hedge that goes on under another.
    """
    old = read(state_dir) if is_sharded(state_dir) else Layout(VERSION, shards, {})
    if shards < old.shards:
        log.warning(
            "%s has %d shards, and hedges stay with their state: all %d will run, not %d",
            *(state_dir, old.shards, old.shards, shards),
        )
    elif shards > old.shards:
        log.warning(
            "%s had %d shards, and hedges stay with their state: the new shards take new hedges, "
            "until `streamanova move` deals them afresh",
            *(state_dir, old.shards),
        )
    count = max(shards, old.shards)
    named = {hedge.account for hedge in hedges}
    accounts = {account: 0 for account in unwatched if account in named} | old.accounts
    inherited = {new: old.hedges[was] for new, was in (renamed or {}).items() if was in old.hedges}
    placed = assign(hedges, count, old.hedges | inherited, accounts)
    accounts |= {hedge.account: placed[hedge.name] for hedge in hedges if hedge.account}
    if moved := [name for name, shard in placed.items() if old.hedges.get(name, shard) != shard]:
        log.warning("these move to their account's shard, and start afresh: %s", listing(moved))
    return write(state_dir, Layout(VERSION, count, placed, accounts))


def write(state_dir: Path, layout: Layout) -> Layout:
    try:
        disk.write_atomically(state_dir / _FILE, [encode(layout)])
    except OSError as error:
        raise StorageError(f"cannot write {state_dir / _FILE}: {error.strerror}") from None
    return layout


def check_mode(state_dir: Path | None, *, sharded: bool) -> None:
    """Refuse a directory that the other kind of service wrote, whose state would be ignored."""
    if state_dir is not None and is_mid_move(state_dir):
        raise StorageError(f"a move of {state_dir} was interrupted: run `streamanova move` again")
    if state_dir is None or is_sharded(state_dir) == sharded:
        return
    if not sharded:
        raise StorageError(
            f"state_dir {state_dir} holds the state of a sharded service: go on from it with "
            f"--workers {read(state_dir).shards}, or see `streamanova move`"
        )
    if any(any((state_dir / name).glob("*")) for name in ("journal", "checkpoints")):
        raise StorageError(
            f"state_dir {state_dir} holds the state of a single service: go on from it without "
            "--workers and --scheduler, or see `streamanova move`"
        )
