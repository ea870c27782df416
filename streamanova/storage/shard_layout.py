"""A sharded state directory: the shard of each hedge and account, and where its state is."""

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

VERSION = 3
_FILE = "shards.json"
# A move builds the new state in `moving/draft`. The folders' names then say how far it has got.
MOVING, DRAFT, READY, ARRIVING, OLD = "moving", "draft", "ready", "arriving", "old"


class Layout(disk.Versioned):
    shards: int
    hedges: dict[str, int]
    accounts: dict[str, int] = msgspec.field(default_factory=dict)  # kept when its hedges go
    crc32: int = 0  # of the file with 0 here, from version 2 on
    # Accounts that are not listed are spread over this many shards, by a checksum of their names.
    # So one has its shard before its first fill, and keeps it when a reload names it.
    spread: int = 1

    def shard_of(self, account: str) -> int:
        if account in self.accounts:
            return self.accounts[account]
        return zlib.crc32(account.encode(errors="replace")) % self.spread

    def gives(self, shard: int, trade: Trade, has_accounts: bool) -> bool:
        """Whether a trade is that shard's. A bad fill that names no account may be for any."""
        if trade.account is None:
            return has_accounts or (shard == 0 and not self.accounts)
        return self.shard_of(trade.account) == shard


def encode(layout: Layout) -> bytes:
    checksum = zlib.crc32(msgspec.json.encode(replace(layout, crc32=0)))
    return msgspec.json.encode(replace(layout, crc32=checksum))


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
    used = {*layout.hedges.values(), *layout.accounts.values(), layout.spread - 1}
    if layout.shards < 1 or not all(0 <= shard < layout.shards for shard in used):
        raise StorageError(f"{place} cannot be read: a hedge is in a shard that does not exist")
    return layout


def _was_flipped(data: bytes, version: int) -> bool:
    if not disk.is_flipped(version, VERSION):
        return False
    try:
        layout = msgspec.json.decode(data, type=Layout)
    except msgspec.ValidationError:
        return False
    blank = data.replace(b'"crc32":%d' % layout.crc32, b'"crc32":0')
    stated, known = b'"version":%d' % version, range(1, VERSION + 1)
    sums = (zlib.crc32(blank.replace(stated, b'"version":%d' % each, 1)) for each in known)
    return not layout.crc32 or layout.crc32 in sums


def read(state_dir: Path) -> Layout:
    path = state_dir / _FILE
    with disk.reading(path):
        return parse(path.read_bytes(), path)


def update(
    state_dir: Path,
    hedges: Sequence[Hedge],
    shards: int,
    named: Iterable[str] = (),
    renamed: Mapping[str, str] | None = None,
) -> Layout:
    """Place new hedges. No shard goes, and a hedge moves only to join its account.

    `named` are the accounts that are configured, but may have no hedge.
    `renamed` gives the old name of each hedge that goes on under another.
    """
    if not is_sharded(state_dir):
        return write(state_dir, deal(hedges, shards, named))
    old = read(state_dir)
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
    accounts = {hedge.account: old.shard_of(hedge.account) for hedge in hedges if hedge.account}
    inherited = {new: old.hedges[was] for new, was in (renamed or {}).items() if was in old.hedges}
    placed = assign(hedges, count, old.hedges | inherited, accounts)
    if moved := [name for name, shard in placed.items() if old.hedges.get(name, shard) != shard]:
        log.warning("these move to their account's shard, and start afresh: %s", listing(moved))
    return write(state_dir, Layout(VERSION, count, placed, old.accounts, spread=old.spread))


def deal(hedges: Sequence[Hedge], shards: int, named: Iterable[str] = ()) -> Layout:
    """Place hedges and accounts evenly, as if none had any state."""
    placed = assign(hedges, shards, {})
    accounts = {hedge.account: placed[hedge.name] for hedge in hedges if hedge.account}
    without_hedges = [account for account in named if account not in accounts]
    accounts |= {name: n % shards for n, name in enumerate(without_hedges, len(accounts))}
    return Layout(VERSION, shards, placed, accounts, spread=shards)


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
