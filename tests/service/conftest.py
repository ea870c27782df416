import logging

import pytest

from streamanova import Monitor
from tests.service.support import Desk


@pytest.fixture
def desk(tmp_path_factory):
    Monitor([])  # compiles the kernels once, for the processes too
    return Desk(tmp_path_factory.mktemp("d"))  # short, since it holds ipc addresses


@pytest.fixture(autouse=True)
def warnings_are_captured(caplog):
    caplog.set_level(logging.WARNING, "streamanova")
