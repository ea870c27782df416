"""Dealing a stopped service's state to another number of shards, or to one process."""

import contextlib
import itertools
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from streamanova.config.assignment import assign, groups
from streamanova.config.service import StorageConfig
from streamanova.engine.gather import Pool
from streamanova.engine.monitor import Monitor
from streamanova.model.errors import StorageError
from streamanova.model.messages import Alert
from streamanova.service import filing, recovery
from streamanova.service.archivist import Archivist
from streamanova.service.history import History
from streamanova.storage import alert_log, checkpoints, journal, pending, standing, swap
from streamanova.storage import shard_layout as layout
from streamanova.storage.lock import Lock
from streamanova.storage.store import Store

_KEEP_ALL = StorageConfig(keep_sessions=float("inf"), max_sessions_size=sys.maxsize)


class _Part(NamedTuple):
    """What one shard, or the single service, has."""

    monitor: Monitor
    history: History
    pending: pending.PendingReader


class _Cursors(msgspec.Struct):
    cursors: list[int] = []


def move(state_dir: Path, shards: int | None) -> Path:
    """`shards` is None for one process. Gives the folder to which the old journals have gone."""
    try:
        with contextlib.ExitStack() as cleanup:
            if swap.is_under_way(state_dir):
                (lock := Lock(state_dir)).hold()
                cleanup.callback(lock.release)
                old = swap.commit(state_dir)
                now = layout.read(state_dir).shards if layout.is_sharded(state_dir) else None
                if now == shards:
                    return old
                lock.release()
            _build(state_dir, shards, cleanup)
            return swap.commit(state_dir)
    except OSError as error:
        raise StorageError(f"cannot move {state_dir}: {error.strerror}; run this again") from None


def _build(state_dir: Path, shards: int | None, cleanup: contextlib.ExitStack) -> None:
    root = cleanup.enter_context(contextlib.closing(Store(state_dir, _KEEP_ALL)))
    parts = _open_parts(root, cleanup)
    pool = Pool([part.monitor for part in parts])
    hedges = pool.hedges
    placed = assign(hedges, shards or 1, {})
    accounts = {hedge.account: placed[hedge.name] for hedge in hedges if hedge.account}
    draft, owners = swap.new_draft(state_dir), dict[str, int]()
    for shard, own in enumerate(groups(hedges, shards or 1, placed)):
        monitor = pool.gather(own, lambda name, s=shard: accounts.get(name, 0) == s)  # type: ignore[misc]
        owners |= {alert.id: shard for alert in monitor.open_alerts()}
        if shards:
            _write(layout.shard_folder(draft, shard), monitor, parts, monitor.open_alerts(), 0)
        else:
            _write(draft, monitor, parts, _firing(state_dir, {}), root.alert_count)
    if shards:
        layout.write(draft, layout.Layout(layout.VERSION, shards, placed, accounts))
        (draft / "checkpoints").mkdir()
        facts = {"cursors": [], "firing": _firing(state_dir, owners), "alerts": root.alert_count}
        checkpoints.write(draft / "checkpoints", checkpoints.Checkpoint(facts, {}))


def _open_parts(root: Store, cleanup: contextlib.ExitStack) -> list[_Part]:
    state_dir = root.folder
    saved = checkpoints.peek(root.checkpoint_folder, _Cursors) or _Cursors()
    if not layout.is_sharded(state_dir):
        return [_open_part(root, state_dir, 0, cleanup)]
    root.alert_count = max(root.alert_count, standing.read(state_dir).logged)
    parts = []
    for shard in range(layout.read(state_dir).shards):
        store = Store(folder := layout.shard_folder(state_dir, shard), _KEEP_ALL)
        cleanup.callback(store.close)
        parts.append(_open_part(store, state_dir, shard, cleanup))
        passed_on = saved.cursors[shard] if shard < len(saved.cursors) else 0
        if next(alert_log.read(folder / "alerts", passed_on + 1), None):
            raise _not_cleanly_stopped(state_dir)
    return parts


def _open_part(store: Store, state_dir: Path, shard: int, cleanup: contextlib.ExitStack) -> _Part:
    """Recover it, and archive what it has closed."""
    history = History()
    found = recovery.recover(store, history, Archivist(store, state_dir, shard))
    if found.unlogged:
        raise _not_cleanly_stopped(state_dir)
    if file := store.pending.seal():
        with contextlib.closing(file):
            file.sync()
    (folder := store.folder / pending.FOLDER).mkdir(exist_ok=True)
    orders = filing.orders_for(store, state_dir, shard, store.last_segment)
    filing.carry_out(orders)
    reader = pending.PendingReader(folder, orders.up_to)
    cleanup.callback(reader.close)
    return _Part(found.monitor, history, reader)


def _not_cleanly_stopped(state_dir: Path) -> StorageError:
    return StorageError(
        f"{state_dir} has alerts that were never sent, as its service was killed: "
        "run it as before, stop it, and then move it"
    )


def _firing(state_dir: Path, owners: Mapping[str, int]) -> list[Alert]:
    """A front resolves, as it starts, the alerts of no hedge that name no shard."""
    firing = []
    for alert in standing.read(state_dir).firing.values():
        evidence = {key: value for key, value in alert.evidence.items() if key != "shard"}
        evidence |= {"shard": owners[alert.id]} if alert.id in owners else {}
        firing.append(alert if alert.hedge else replace(alert, evidence=evidence))
    return firing


def _write(
    folder: Path, monitor: Monitor, parts: Sequence[_Part], firing: list[Alert], logged: int
) -> None:
    names, history = [hedge.name for hedge in monitor.hedges], History()
    for part in parts:
        history.adopt(part.history, names)
    with contextlib.closing(Store(folder, _KEEP_ALL)) as store:
        store.alert_count = logged
        store.begin(lambda: recovery.opening(monitor), journal.Position())
        store.checkpoint(recovery.capture(monitor, history, firing), 0)
        pending.mark_filled(folder)
        still_open = (part.pending.still_open(names) for part in parts)
        pending.carry(folder / pending.FOLDER, 0, itertools.chain.from_iterable(still_open))
    if store.fault:
        raise StorageError(f"cannot write to {folder} ({store.fault}): {store.remedy}")
