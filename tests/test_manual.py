"""The examples in the README and docs/ run, their links lead somewhere, and the reference pages leave nothing out."""

import doctest
import json
import re
import shlex
import typing
from pathlib import Path

import pydantic
import pytest

import energypeak
from energypeak._cli.arguments import parser
from energypeak._config import analysis
from energypeak._config.fileset import Metadata
from energypeak._io import display
from energypeak._results.cutflow import Cutflow

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
# For commands that take long or are run by another test: their flags are checked here.
PARSED_ONLY = re.compile(r"# (about|under) \d+ (s|min)")


def run_line(line, run, monkeypatch):
    program, *words = shlex.split(line, comments=True)
    if program == "energypeak" and PARSED_ONLY.search(line):
        parser().parse_args(words)
    elif program == "energypeak":
        status, _, errors = run(*words)
        assert (status, errors.strip()) == (0, ""), line
    elif program == "cd":
        monkeypatch.chdir(words[0])
    elif program == "make":
        assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
    elif program == "python":
        assert (ROOT / words[0]).is_file()
    else:
        assert program in ("pip", "source"), line


@pytest.mark.parametrize("page", [name for name, path in PAGES.items() if BLOCK.search(path.read_text())])
def test_examples_run(page, run, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    run("example", ".")
    if "cms_top" in (text := PAGES[page].read_text()) and page != "README.md":
        (tmp_path / "docs/cms_top").mkdir(parents=True)
        for path in (*request.getfixturevalue("public").glob("cmsdas_*.root"), *(ROOT / "docs/cms_top").iterdir()):
            (tmp_path / "docs/cms_top" / path.name).symlink_to(path)
    if page == "collision-data.md":
        public = request.getfixturevalue("public")
        for folder, name in (("data", "nano_dimuon"), ("ttbar", "nano_v5_unroot"), ("drell_yan", "nano_dy")):
            (tmp_path / "top" / folder).mkdir(parents=True)
            (tmp_path / "top" / folder / f"{name}.root").symlink_to(public / f"{name}.root")
        (tmp_path / "top/corrections").symlink_to((public / "golden_2018.json").parent)
    names = {}
    for language, file_name, content in BLOCK.findall(text):
        if file_name:
            Path(file_name).write_text(content)
            assert energypeak.Analysis.load(file_name) if language == "toml" else json.loads(content)
        elif language == "python":
            exec(content, names)
        else:
            assert language == "sh"
            for line in filter(None, content.replace("\\\n", "").splitlines()):
                run_line(line, run, monkeypatch)


@pytest.mark.parametrize("module", [energypeak, analysis, display], ids=lambda module: module.__name__)
def test_docstring_examples(module, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("example", ".")
    outcome = doctest.testmod(module)
    assert outcome.attempted > outcome.failed == 0


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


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
    ],
)
def test_every_key_and_field_is_described(page, kinds):
    described = re.findall(r"(?:`|## |\{ |, )(\w+)(?:`|\n| = )", PAGES[page].read_text())
    assert fields_of(kinds) - set(described) == set()
