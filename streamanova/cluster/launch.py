"""Starting a sharded service, and leaving nothing of it behind."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import zmq

from streamanova.cluster.connection import connect, worker_addresses
from streamanova.cluster.fleet import Fleet
from streamanova.cluster.front import Front
from streamanova.cluster.ledger import Ledger
from streamanova.cluster.shards import Shards
from streamanova.config.service import Config
from streamanova.model.errors import ConfigError
from streamanova.service.control import Control
from streamanova.service.outputs import Outputs
from streamanova.storage.shard_layout import check_mode
from streamanova.storage.store import Store

_SCRATCH_JOURNAL_BYTES = 100_000_000


@contextlib.contextmanager
def sharded_service(
    config: Config, control: Control, workers: int | None, scheduler: str | None
) -> Iterator[Front]:
    """Gives the front once its shards are up."""
    if config.state_dir is None and scheduler is not None:
        raise ConfigError(
            "--scheduler needs a state_dir that all machines share, so a lost shard can recover"
        )
    with contextlib.ExitStack() as cleanup:
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory("-streamanova")))
        storage = config.storage
        if config.state_dir is None:  # nothing outlives this run, but a lost shard still recovers
            storage = replace(storage, max_size=_SCRATCH_JOURNAL_BYTES)
        store = Store(config.state_dir or scratch / "state", storage)
        cleanup.callback(store.close)
        check_mode(store.folder, sharded=True)  # again, now that nobody else can write there
        client = cleanup.enter_context(connect(workers, scheduler))
        count = workers or len(worker_addresses(client))
        config = replace(config, storage=storage)
        yield open_front(config, control, store, count, partial(Fleet, client), scratch, cleanup)


def open_front(
    config: Config,
    control: Control,
    store: Store,
    count: int,
    make_fleet: Callable[[Sequence[Path], str], Fleet],
    scratch: Path,
    cleanup: contextlib.ExitStack,
) -> Front:
    """Start `count` shards. `make_fleet` is given their folders and the front's public key."""
    context = zmq.Context()
    cleanup.callback(context.term)
    outputs = Outputs(context, config, store, control, cleanup)
    shards = Shards(config, store.folder, count, make_fleet, context, scratch)
    cleanup.callback(shards.close)
    front = Front(config, control, context, shards, outputs, Ledger(store, outputs, shards.folders))
    cleanup.callback(front.stop)
    front.start()
    return front
