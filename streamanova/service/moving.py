"""Moving a stopped service's state to another number of shards, or to one process."""

import contextlib
import dataclasses
import itertools
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from streamanova.config.accounts import LedgerConfig
from streamanova.config.assignment import divide_ledger, groups
from streamanova.config.service import StorageConfig
from streamanova.engine.gather import Pool
from streamanova.engine.ledger import with_agreed_multipliers
from streamanova.engine.monitor import Monitor
from streamanova.model.errors import StorageError
from streamanova.model.messages import Alert
from streamanova.model.parts import accounts_among, group_of
from streamanova.service import archive_worker, recovery
from streamanova.service.archiver import Archiver
from streamanova.service.history import History
from streamanova.storage import alert_log, checkpoints, disk, journal, pending, state_summary
from streamanova.storage import shard_layout as layout
from streamanova.storage.front_state import FrontState
from streamanova.storage.shard_layout import ARRIVING, DRAFT, MOVING, OLD, READY
from streamanova.storage.store import Store

_KEEP_ALL = StorageConfig(keep_sessions=float("inf"), max_sessions_size=sys.maxsize)
_MOVED = ("journal", "checkpoints", "pending", "shards", "shards.json")  # the rest stays


class _Source(NamedTuple):
    """The state of one shard, or of the single service, before the move."""

    monitor: Monitor
    history: History
    pending: pending.PendingReader
    trades: int
    feeds: Any  # as `Intake.saved` gave them


def move(state_dir: Path, shards: int | None) -> Path:
    """Move the state, to one process if `shards` is None. Return the old state's folder."""
    try:
        with contextlib.ExitStack() as cleanup:
            if layout.is_mid_move(state_dir):
                (lock := disk.Lock(state_dir)).hold()
                cleanup.callback(lock.release)
                old = swap_in(state_dir)
                now = layout.read(state_dir).shards if layout.is_sharded(state_dir) else None
                if now == shards:
                    return old
                lock.release()
            _build_draft(state_dir, shards, cleanup)
            return swap_in(state_dir)
    except OSError as error:
        raise StorageError(f"cannot move {state_dir}: {error.strerror}; run this again") from None


def _build_draft(state_dir: Path, shards: int | None, cleanup: contextlib.ExitStack) -> None:
    root = cleanup.enter_context(contextlib.closing(Store(state_dir, _KEEP_ALL)))
    front = (
        checkpoints.peek(root.checkpoint_folder, FrontState)
        if layout.is_sharded(state_dir)
        else None
    )
    sources = _open_sources(root, front or FrontState(), cleanup)
    pool, feeds = Pool([source.monitor for source in sources]), _feeds(front, sources)
    hedges, ledger = pool.hedges, _joined(pool.ledgers)
    heard_of = accounts_among(s for source in sources for s in source.monitor.statements())
    placed = layout.deal(hedges, shards or 1, heard_of)
    ledger = with_agreed_multipliers(ledger, hedges)
    ledgers, _ = divide_ledger(ledger, hedges, shards or 1, placed.shard_of)
    group_names = {account.name for account in ledger.accounts if account.is_group}
    shutil.rmtree(state_dir / MOVING, ignore_errors=True)
    draft, owners = state_dir / MOVING / DRAFT, dict[str, int]()
    draft.mkdir(parents=True)
    for shard, own in enumerate(groups(hedges, shards or 1, placed.hedges)):

        def has_account(name: str, shard: int = shard) -> bool:
            if name in group_names:  # it goes on if it is whole, and parts begin afresh
                return any(account.name == name for account in ledgers[shard].accounts)
            return not group_of(name) and placed.shard_of(name) == shard

        monitor = pool.gather(own, has_account, ledgers[shard])
        owners |= {alert.id: shard for alert in monitor.open_alerts()}
        if shards:
            folder, firing, logged = layout.shard_folder(draft, shard), monitor.open_alerts(), 0
        else:
            folder, firing, logged = draft, _firing(state_dir, {}), root.alert_count
        _write_state(folder, monitor, sources, firing, logged, feeds, root.stopped_cleanly)
    if shards:
        layout.write(draft, placed)
        (draft / "checkpoints").mkdir()
        new = FrontState(firing=_firing(state_dir, owners), alerts=root.alert_count, feeds=feeds)
        checkpoints.write(draft / "checkpoints", new.checkpoint())
    if root.stopped_cleanly:  # opening the store took the mark away
        root.mark_clean_stop()


def _joined(ledgers: Sequence[LedgerConfig]) -> LedgerConfig:
    """Return the shards' ledgers as one. The next start adds the groups that spanned them."""
    accounts = (a for ledger in ledgers for a in ledger.accounts if not group_of(a.name))
    return dataclasses.replace(ledgers[0], accounts=tuple(accounts))


def _feeds(front: FrontState | None, sources: Sequence[_Source]) -> Any:
    """Return how far the feeds were read; None, which starts a doubt, unless all got that far."""
    if front and front.trades:
        return front.feeds if front.trades == [source.trades for source in sources] else None
    return sources[0].feeds if all(each.feeds == sources[0].feeds for each in sources) else None


def _open_sources(root: Store, saved: FrontState, cleanup: contextlib.ExitStack) -> list[_Source]:
    state_dir = root.folder
    if not layout.is_sharded(state_dir):
        return [_open_source(root, state_dir, 0, cleanup)]
    root.alert_count = max(root.alert_count, state_summary.read(state_dir).logged)
    sources = []
    for shard in range(layout.read(state_dir).shards):
        store = Store(folder := layout.shard_folder(state_dir, shard), _KEEP_ALL)
        cleanup.callback(store.close)
        sources.append(_open_source(store, state_dir, shard, cleanup))
        passed_on = saved.cursors[shard] if shard < len(saved.cursors) else 0
        if next(alert_log.read(folder / "alerts", passed_on + 1), None):
            raise _not_cleanly_stopped(state_dir)
    return sources


def _open_source(
    store: Store, state_dir: Path, shard: int, cleanup: contextlib.ExitStack
) -> _Source:
    """Recover a store's state, and archive its closed sessions."""
    history = History()
    found = recovery.recover(store, history, Archiver(store, state_dir, shard))
    if found.unlogged:
        raise _not_cleanly_stopped(state_dir)
    if file := store.pending.seal():
        with contextlib.closing(file):
            file.sync()
    (folder := store.folder / pending.FOLDER).mkdir(exist_ok=True)
    orders = archive_worker.orders_for(store, state_dir, shard, store.last_segment)
    archive_worker.archive(orders)
    reader = pending.PendingReader(folder, orders.up_to)
    cleanup.callback(reader.close)
    return _Source(found.monitor, history, reader, found.trades, found.feeds)


def _not_cleanly_stopped(state_dir: Path) -> StorageError:
    return StorageError(
        f"{state_dir} has alerts that were never sent, as its service was killed: "
        "run it as before, stop it, and then move it"
    )


def _firing(state_dir: Path, owners: Mapping[str, int]) -> list[Alert]:
    """Return the open alerts. One without a hedge names its new shard, or a front resolves it."""
    firing = []
    for alert in state_summary.read(state_dir).firing.values():
        evidence = {key: value for key, value in alert.evidence.items() if key != "shard"}
        evidence |= {"shard": owners[alert.id]} if alert.id in owners else {}
        firing.append(alert if alert.hedge else replace(alert, evidence=evidence))
    return firing


def _write_state(
    folder: Path,
    monitor: Monitor,
    sources: Sequence[_Source],
    firing: list[Alert],
    logged: int,
    feeds: Any,
    stopped_cleanly: bool,
) -> None:
    names, history = [hedge.name for hedge in monitor.hedges], History()
    for source in sources:
        history.adopt(source.history, names)
    with contextlib.closing(Store(folder, _KEEP_ALL)) as store:
        store.alert_count = logged
        store.begin(lambda: recovery.opening(monitor), journal.Position())
        trades = sum(source.trades for source in sources)
        store.checkpoint(recovery.capture(monitor, history, firing, trades, feeds), 0)
        if stopped_cleanly:
            store.mark_clean_stop()
        pending.mark_filled(folder)
        still_open = (source.pending.still_open(names) for source in sources)
        pending.write_carried(folder / pending.FOLDER, 0, itertools.chain.from_iterable(still_open))
    if store.fault:
        raise StorageError(f"cannot write to {folder} ({store.fault}): {store.remedy}")


def swap_in(state_dir: Path) -> Path:
    """Replace the state by the draft, or go on after a kill. Return the old state's folder."""
    folder = state_dir / MOVING
    if (folder / DRAFT).exists():
        for each in folder.glob("**/"):
            disk.sync_folder(each)
        _rename(folder / DRAFT, folder / READY)
    if (folder / READY).exists():
        (folder / OLD).mkdir(exist_ok=True)
        _move_parts(state_dir, folder / OLD)
        _rename(folder / READY, folder / ARRIVING)
    if (folder / ARRIVING).exists():
        _move_parts(folder / ARRIVING, state_dir)
        shutil.rmtree(folder / ARRIVING)
    names = (state_dir / f"before-move-{number}" for number in itertools.count(1))
    _rename(folder / OLD, old := next(name for name in names if not name.exists()))
    folder.rmdir()
    return old


def _move_parts(source: Path, target: Path) -> None:
    for name in _MOVED:
        if (source / name).exists():
            if (target / name).is_dir():
                (target / name).rmdir()  # made, and left empty, by a start that was then refused
            _rename(source / name, target / name)


def _rename(source: Path, target: Path) -> None:
    source.rename(target)
    for folder in source.parent, target.parent:
        disk.sync_folder(folder)
