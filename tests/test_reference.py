"""The manual's links lead somewhere, and its reference leaves out nothing that the source has."""

import importlib
import inspect
import re
import typing

import pydantic
import pytest
from manual_pages import PAGES, ROOT, anchors_of, prose_of
from notice_kinds import notice_kinds
from package_source import modules_that_hold

import energypeak
from energypeak._config.fileset import Metadata
from energypeak._results.cutflow import Cutflow


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose_of(PAGES[page])):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), f"{target}#{anchor}"


def fields_of(kind):
    if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
        return {*kind.model_fields}.union(*(fields_of(field.annotation) for field in kind.model_fields.values()))
    return set().union(*map(fields_of, typing.get_args(kind)))


@pytest.mark.parametrize(
    ("page", "kinds"),
    [
        ("settings.md", energypeak.Analysis),
        ("filesets.md", Metadata),
        ("outputs.md", Cutflow | energypeak.Result | energypeak.ToyStudy | energypeak.Calibration),
        ("outputs.md", energypeak.Forecast),
    ],
)
def test_every_key_and_field_is_described(page, kinds):
    described = re.findall(r"(?:`|## |\{ |, )(\w+)(?:`|\n| = )", PAGES[page].read_text())
    assert fields_of(kinds) - set(described) == set()


def test_every_preset_is_described():
    presets = {path.stem for path in (ROOT / "energypeak/presets").glob("*.toml")}
    assert presets - set(re.findall(r"`([\w-]+)`", PAGES["settings.md"].read_text())) == set()


def test_each_notice_has_a_code_of_its_own():
    codes = [kind.code for kind in notice_kinds()]
    assert [code for code in codes if codes.count(code) > 1] == []


def test_the_reference_finds_every_kind_of_notice_that_the_source_makes():
    sources = modules_that_hold("NoticeKind(").values()
    made = {code for text in sources for code in re.findall(r'NoticeKind\(\s*"(\w+)"', text)}
    assert "poor_fit" in made
    assert {kind.code for kind in notice_kinds()} == made


def public_functions():
    for name in ("energypeak", "energypeak.plots"):
        module = importlib.import_module(name)
        yield from filter(inspect.isfunction, (getattr(module, public) for public in module.__all__))


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__name__)
def test_a_public_function_says_what_it_takes_returns_and_raises(function):
    entries = re.findall(r"^ *\**(\w+):", function.__doc__, re.MULTILINE)
    assert {*inspect.signature(function).parameters, "Returns", "Raises"} - set(entries) == set()
