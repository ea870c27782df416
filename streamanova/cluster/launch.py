"""Starting a sharded service, and leaving nothing of it behind."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamanova.cluster.connection import connect, worker_addresses
from streamanova.cluster.fleet import Fleet
from streamanova.cluster.front import Front
from streamanova.config.service import Config
from streamanova.model.errors import ConfigError
from streamanova.service.control import Control
from streamanova.storage.shard_layout import check_mode
from streamanova.storage.store import Store

_SCRATCH_JOURNAL_BYTES = 100_000_000


@contextlib.contextmanager
def sharded_service(
    config: Config, control: Control, workers: int | None, scheduler: str | None
) -> Iterator[Front]:
    """Yield the front once its shards are up."""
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
        front = Front(config, control, store, count, partial(Fleet, client), scratch, cleanup)
        cleanup.callback(front.finish)
        front.start()
        yield front
