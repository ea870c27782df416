import pytest

from streamanova.files import ordering
from streamanova.files.containers import blocks
from streamanova.files.containers.table import ParserPool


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
    monkeypatch.setattr(ParserPool, "block_bytes", lambda self: 1024)
    monkeypatch.setattr(ordering, "RUN_ROWS", 100)
