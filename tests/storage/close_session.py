"""Recover a state directory and close its session. As a script, it prints the messages."""

import sys
from contextlib import closing
from pathlib import Path

import msgspec

from streamanova.config.service import StorageConfig
from streamanova.service import recovery
from streamanova.service.archiver import Archiver
from streamanova.service.history import History
from streamanova.storage.store import Store


def last_messages(state_dir):
    with closing(Store(state_dir, StorageConfig())) as store:
        found = recovery.recover(store, History(), Archiver(None, None, 0))
    return msgspec.json.encode(found.unlogged + found.monitor.end_session()).decode()


if __name__ == "__main__":
    print(last_messages(Path(sys.argv[1])))
