"""Puts measured text between a page's `<!-- study:NAME -->` and `<!-- end -->` marks."""

import re

_SLOT = re.compile(r"(<!-- study:(\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def fill(page: str, texts: dict[str, str]) -> str:
    slots = {slot[2] for slot in _SLOT.finditer(page)}
    if slots != texts.keys():
        raise ValueError(f"the page and the study disagree on {sorted(slots ^ texts.keys())}")
    return _SLOT.sub(lambda slot: f"{slot[1]}\n{texts[slot[2]]}\n\n{slot[3]}", page)
