"""The files that pages are made of. Nothing comes from the network."""

from importlib.util import find_spec
from pathlib import Path

from streamanova.model.errors import StreamanovaError

STATIC = Path(__file__).with_name("static")


def static_text(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


def plotly_script() -> Path:
    """The JavaScript in plotly's wheel, found without the cost of importing plotly."""
    spec = find_spec("plotly")
    if not spec or not spec.origin:
        raise StreamanovaError("charts need plotly: pip install plotly")
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def policy(*allowed: str) -> str:
    """A content security policy. Images are for plotly's "save as PNG"."""
    return "; ".join(["default-src 'none'", "base-uri 'none'", "img-src data: blob:", *allowed])
