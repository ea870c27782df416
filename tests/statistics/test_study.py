"""The study runs, and its page points at code that exists."""

import ast
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from benchmarks.study import alerts, page
from benchmarks.study.__main__ import main
from streamanova.model.messages import Anova

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "study.md").read_text(encoding="utf-8")
MAP_ROWS = re.findall(r"^\| .*", PAGE.partition("## From the paper to the code")[2], re.M)[2:]


def functions_in(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    return {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}


def test_every_function_and_test_in_the_map_exists():
    assert len(MAP_ROWS) > 10
    for row in MAP_ROWS:
        *_, code, tests, _ = row.split("|")
        for folder, cell in ("streamanova", code), ("tests", tests):
            names = re.findall(r"`([^`]+)`", cell)
            assert names, row
            for path, function in (name.split("::") for name in names):
                assert function in functions_in(ROOT / folder / path), row


def test_the_study_fills_its_page_and_draws_its_plots(tmp_path):
    pytest.importorskip("matplotlib", reason="the study's plots need matplotlib")
    outcome = CliRunner().invoke(main, ["--days", "2", "--output", str(tmp_path)])
    assert outcome.exit_code == 0, outcome.output
    written = (tmp_path / "study.md").read_text(encoding="utf-8")
    assert "Each figure is from 2 seeded days" in written
    assert written.count("\n| ") == PAGE.count("\n| ")
    assert not re.search(r"\bnan\b", written)
    drawn = {f"images/{path.name}" for path in (tmp_path / "images").iterdir()}
    assert drawn == set(re.findall(r"images/[\w-]+\.png", PAGE))


def test_the_page_keeps_its_prose_and_refuses_a_lost_table():
    before = "a\n<!-- study:one -->\nold\n<!-- end -->\nb"
    assert page.fill(before, {"one": r"\1"}) == "a\n<!-- study:one -->\n\n\\1\n\n<!-- end -->\nb"
    with pytest.raises(ValueError, match="two"):
        page.fill(before, {"one": "", "two": ""})


def test_the_z_test_is_one_sided_at_five_percent():
    def at(zz_hat):  # the standard error is 2, and the tolerance allows 1
        return alerts.z_test(Anova(zz_hat=zz_hat, total=10, quarticity=6), tolerance=0.1)

    assert (at(1 + 2 * 1.64), at(1 + 2 * 1.65)) == (False, True)
