import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.test_analyze import invoke, write_day

HEDGE = "--hedge", "AAA:ETF"


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    return write_day(tmp_path_factory.mktemp("day") / "ticks.csv")


def in_new_process(prelude, *arguments):
    program = f"{prelude}; from streamanova.cli import main; main()"
    return subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )


def test_a_leg_that_lost_most_of_its_ticks_is_pointed_out(ticks, tmp_path):
    assert "were dropped" not in invoke(ticks, *HEDGE).stderr
    lines = Path(ticks).read_text().splitlines()
    spoilt = [
        f"{s.rpartition(',')[0]},-1" if n % 4 and "AAA" in s else s for n, s in enumerate(lines)
    ]
    (path := tmp_path / "spoilt.csv").write_text("\n".join(spoilt))
    said = invoke(str(path), *HEDGE).stderr
    assert "ticks of AAA were dropped, mostly as not positive" in said and "of ETF" not in said


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
@pytest.mark.parametrize(("limit", "status", "said"), [(2e9, 0, "AAA:ETF"), (3e8, 2, "ulimit -v")])
def test_a_limit_on_address_space_gives_a_result_or_is_named(limit, status, said, ticks):
    prelude = f"import resource; resource.setrlimit(resource.RLIMIT_AS, [{int(limit)}] * 2)"
    done = in_new_process(prelude, "analyze", ticks, *HEDGE)
    assert done.returncode == status and said in done.stdout + done.stderr


def test_a_report_needs_no_module_that_windows_lacks(ticks, tmp_path):
    prelude = "import sys; sys.modules.update(dict.fromkeys(['fcntl', 'termios', 'resource']))"
    done = in_new_process(prelude, "report", ticks, *HEDGE, "-o", str(tmp_path / "report.html"))
    assert done.returncode == 0, done.stderr
