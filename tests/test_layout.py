import importlib
import pickle
import subprocess
import sys

import pytest

import streamanova
from streamanova.moved import MOVED


@pytest.mark.parametrize(
    ("old", "moved_to"),
    [*MOVED.items(), ("web.report", "views.web.report"), ("offline.job", "analysis.job")],
)
def test_a_released_import_path_gives_the_same_module(old, moved_to):
    new = f"streamanova.{moved_to}"
    assert importlib.import_module(f"streamanova.{old}") is importlib.import_module(new)
    assert sys.modules[new].__name__ == new


def test_a_released_pickle_finds_its_class():
    assert pickle.loads(b"cstreamanova.messages\nAlert\n.") is streamanova.Alert


def test_a_subscriber_and_its_frames_load_no_numba():
    program = "import sys, streamanova.frames; streamanova.Subscriber; exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_archives_worker_loads_no_numba():
    modules = "streamanova.service.archive_worker, streamanova.storage.archive"
    program = f"import sys, {modules}; exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
