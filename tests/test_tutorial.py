"""The tutorial's own commands, run in an empty folder, print what the page shows."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.service.support import PATIENCE

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
STEPS = re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", PAGE.read_text("utf-8"), re.DOTALL)
NUMBER = r"(-?\d(?:[\d,]*\d)?(?:\.\d+)?)"
ASKS_THE_SERVICE = ("streamanova alerts", "streamanova sessions")


def shows(printed, shown):
    """The page's lines come in order, with each number within 10%. `…` stands for anything."""
    printed = " ".join(printed.split())
    for line in shown.splitlines():
        parts = re.split(NUMBER, " ".join(line.split()))
        pattern = NUMBER.join(re.escape(words).replace("…", ".*?") for words in parts[::2])
        if not (found := re.search(pattern, printed)):
            return False
        if numbers(found.groups()) != pytest.approx(numbers(parts[1::2]), rel=0.1):
            return False
        printed = printed[found.end() :]
    return True


def numbers(texts):
    return [float(text.replace(",", "")) for text in texts]


class Terminal:
    def __init__(self, folder):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.options = {"cwd": folder, "env": os.environ | {"PATH": path}, "encoding": "utf-8"}

    def run(self, commands):
        done = subprocess.run(
            ["bash", "-ec", commands], capture_output=True, timeout=2 * PATIENCE, **self.options
        )
        return done.returncode, done.stdout + done.stderr

    @contextlib.contextmanager
    def serving(self, commands):
        """Until Ctrl-C, which a terminal sends to the whole group."""
        own_group = {"stderr": subprocess.PIPE, "start_new_session": True}
        with subprocess.Popen(["bash", "-ec", commands], **own_group, **self.options) as shell:
            try:
                assert any("ready:" in line for line in shell.stderr)
                yield
            finally:
                os.killpg(shell.pid, signal.SIGINT)
                log = shell.communicate(timeout=PATIENCE)[1]
        assert "Traceback" not in log
        assert log.endswith("stopped\n")


def test_a_wrong_figure_or_word_is_noticed():
    assert shows("a risk of\n 5,071 today", "risk of 5,000 …")
    assert not shows("a risk of 6,071", "risk of 5,000")
    assert not shows("health good", "health critical")


@pytest.mark.timeout(600)
def test_it_works_word_for_word(tmp_path_factory):
    folder = tmp_path_factory.mktemp("t")
    terminal = Terminal(folder)
    assert sum(bool(shown) for _, shown in STEPS) >= 4
    with contextlib.ExitStack() as first_terminal:
        for commands, shown in STEPS:
            if "streamanova run" in commands:
                first_terminal.enter_context(terminal.serving(commands))
                continue
            deadline = time.monotonic() + PATIENCE * commands.startswith(ASKS_THE_SERVICE)
            status, printed = terminal.run(commands)
            while not shows(printed, shown) and time.monotonic() < deadline:
                status, printed = terminal.run(commands)
            assert status == 0, f"{commands}\n{printed}"
            assert shows(printed, shown), f"{commands}\n{printed}"
    assert "over budget" in (folder / "report.html").read_text("utf-8")
