"""The pages of docs/reference, made from the code. `python -m tools.reference` writes them."""

from pathlib import Path

from tools.reference import alerts, columns, formats, interface, messages, metrics, settings

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
_NOTE = "<!-- Made from the code by `python -m tools.reference`. Do not edit. -->"
_PAGES = {
    "settings": settings,
    "alerts": alerts,
    "messages": messages,
    "python": interface,
    "metrics": metrics,
    "columns": columns,
    "formats": formats,
}


def pages() -> dict[Path, str]:
    return {
        FOLDER / f"{name}.md": "\n\n".join([_NOTE, *module.paragraphs()]) + "\n"
        for name, module in _PAGES.items()
    }
