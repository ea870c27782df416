"""Whatever is public is described, and the pages made from those descriptions are current."""

import inspect

import pytest

import streamanova
from tools.reference import interface, messages, pages
from tools.reference.text import read

PUBLIC = {name: getattr(streamanova, name) for name in streamanova.__all__}
PUBLIC |= {
    f"{name}.{member}": value
    for name, thing in PUBLIC.items()
    for member, value in interface.members(thing).items()
}


def described(thing):
    return sorted(name for names, _ in read(thing).names for name in names)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_parameters_its_result_and_an_example(name):
    thing, doc = PUBLIC[name], read(PUBLIC[name])
    assert doc.prose
    if isinstance(thing, property):
        return
    assert described(thing) == sorted(each.name for each in interface.parameters(thing))
    assert doc.example  # which the doctests run
    if not inspect.isclass(thing):
        assert bool(doc.returns) == (inspect.signature(thing).return_annotation is not None)


@pytest.mark.parametrize("struct", messages.classes(), ids=lambda struct: struct.__name__)
def test_every_field_of_a_message_is_described_in_its_class(struct):
    assert described(struct) == sorted(struct.__struct_fields__)


def test_the_reference_is_current():
    stale = [path.name for path, text in pages().items() if path.read_text("utf-8") != text]
    assert stale == [], "run `python -m tools.reference`"
