import pytest

from streamanova.files.containers import blocks
from streamanova.files.containers.table import Pace
from streamanova.files.ordering import sorting


@pytest.fixture
def write(tmp_path):
    def write(content, name="ticks.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return write


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a few kilobytes span many blocks and sorted runs."""
    monkeypatch.setattr(blocks, "HEAD_BYTES", 512)
    monkeypatch.setattr(Pace, "block_bytes", lambda self: 1024)
    monkeypatch.setattr(sorting, "RUN_ROWS", 100)
