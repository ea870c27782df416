import io
import sys

import pytest

from streamanova.files import read_files
from tests.files.support import as_csv, day


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_shows_only_on_a_terminal(terminal, write, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    read_files([write(as_csv(day(100)))], list, progress=True)
    assert "100%" in screen.getvalue() if terminal else not screen.getvalue()
