"""The examples and the reference stay true."""

import re
from pathlib import Path

import pytest

from streamanova.config.service import Config, load_config
from streamanova.config.settings import DEFAULT_SEVERITY, Settings
from streamanova.kernels.clean.channel import DROP_REASONS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.toml")), ids=lambda path: path.name)
def test_an_example_loads(path):
    assert load_config(path).hedge


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("configuration", [*Settings.__dataclass_fields__, *Config.__dataclass_fields__]),
        ("desk-guide", DEFAULT_SEVERITY),
        ("method", DEFAULT_SEVERITY),
        ("dirty-ticks", DROP_REASONS),
    ],
)
def test_a_page_names_all_that_it_should(page, names):
    documented = re.findall(r"`\[*(\w+)\]*`", (ROOT / "docs" / f"{page}.md").read_text())
    assert set(names) - set(documented) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
