"""Limits from what a real service has kept."""

import re
import shutil
import tomllib

from tests.service.days import days
from tests.service.support import cli


def test_the_journal_and_the_archive_alone_give_the_same_limits(desk):
    desk.replay(days(7, bad=3))
    replayed = cli("calibrate", desk.state).stdout
    shutil.rmtree(desk.state / "journal")
    archived = cli("calibrate", desk.state).stdout
    assert "7 days:" in replayed and "7 days in the archive:" in archived
    assert all(re.search(r"2026-01-08 \([^)]*imperfect_hedge", t) for t in (replayed, archived))
    first, second = (tomllib.loads(text)["hedge"][0] for text in (replayed, archived))
    assert (first.pop("stale_after"), second.pop("stale_after")) == ("30s", "5m")
    assert first == second and 0.09 < first["tolerance"] < 0.2
    assert "5 days in the archive" in cli("calibrate", desk.state, "--last", "5").stdout
