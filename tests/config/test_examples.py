"""The examples and the reference stay true."""

import re
from pathlib import Path

import pytest

from streamanova.config.service import Config, load_config
from streamanova.config.settings import DEFAULT_SEVERITY, Settings
from streamanova.kernels.clean.channel import DROP_REASONS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
ONLY_IN_THE_REFERENCE = {"merge_delay", "history_points", "overload_after"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.toml")), ids=lambda path: path.name)
def test_an_example_loads(path):
    assert load_config(path).hedge


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference/settings", Settings.__dataclass_fields__),
        ("configuration", Config.__dataclass_fields__.keys() - ONLY_IN_THE_REFERENCE),
        ("reference/settings", ONLY_IN_THE_REFERENCE),
        ("reference/alerts", DEFAULT_SEVERITY),
        ("dirty-ticks", DROP_REASONS),
    ],
)
def test_a_page_names_all_that_it_should(page, names):
    documented = re.findall(r"`\[*(\w+)\]*`", (ROOT / "docs" / f"{page}.md").read_text())
    assert set(names) - set(documented) == set()


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


def test_the_configuration_on_its_page_loads(tmp_path):
    page = (ROOT / "docs" / "configuration.md").read_text("utf-8")
    (tmp_path / "desk.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert load_config(tmp_path / "desk.toml").hedge[0].account == "DESK"
