import logging
from functools import partialmethod

import pytest

from streamanova import Monitor
from streamanova.outlets import Outlets
from streamanova.service import archiver
from tests.service.support import PATIENCE, Desk


@pytest.fixture
def desk(tmp_path_factory):
    Monitor([])  # compiles the kernels once, for the processes too
    return Desk(tmp_path_factory.mktemp("d"))  # short, since it holds ipc addresses


@pytest.fixture(autouse=True)
def a_stop_waits_for_the_archive_and_the_outlets():
    """Its own limits are seconds, which a busy machine can use up."""
    with pytest.MonkeyPatch.context() as patch:  # which a test's `monkeypatch.undo()` leaves alone
        patch.setattr(archiver, "_STOP_PATIENCE", PATIENCE)
        patch.setattr(Outlets, "close", partialmethod(Outlets.close, PATIENCE))
        yield


@pytest.fixture(autouse=True)
def warnings_are_captured(caplog):
    caplog.set_level(logging.WARNING, "streamanova")
