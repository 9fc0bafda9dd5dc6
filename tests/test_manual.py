"""The examples in the README and docs/ run, their links lead somewhere, and the reference pages leave nothing out."""

import doctest
import re
import runpy
import shlex
import typing
from pathlib import Path

import hist
import numpy as np
import pydantic
import pytest
from manual_files import USERS_FILES
from matplotlib.figure import Figure

import energypeak
from energypeak._config import analysis
from energypeak._config.fileset import Metadata, load_datasets
from energypeak._io import display
from energypeak._results.cutflow import Cutflow
from energypeak.zfit_models import _shapes

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
LONG = re.compile(r"# (about|under) \d+ (s|min)")
RUN_ELSEWHERE = "energypeak paper --quick"  # whole, in test_paper.py
FEWER, FEWER_HADRONISED = 25, 80  # a long command's events are divided by this


def run_line(line, run, monkeypatch):
    if line.startswith(RUN_ELSEWHERE):
        return
    if LONG.search(line):
        fewer = FEWER_HADRONISED if "--hadronise" in line else FEWER
        line = re.sub(r"(?<=--events )\d+", lambda count: str(int(count[0]) // fewer), line)
    program, *words = shlex.split(line, comments=True)
    if program == "energypeak":
        status, _, errors = run(*words)
        assert (status, errors.strip()) == (0, ""), line
    elif program == "cd":
        monkeypatch.chdir(words[0])
    elif program == "make":
        assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
    elif program == "python" and Path(words[0]).is_file():  # a script that an example has copied here
        monkeypatch.setattr("sys.argv", words)
        runpy.run_path(words[0], run_name="__main__")
    elif program == "python":
        assert (ROOT / words[0]).is_file()
    else:
        assert program in ("pip", "source"), line


@pytest.fixture(autouse=True)
def _figures_drawn_once(monkeypatch):
    """The PDF repeats the PNG, and the figures' own tests write both."""
    save = Figure.savefig

    def savefig(figure, target, **options):
        if options.get("format") != "pdf":
            save(figure, target, **options)

    monkeypatch.setattr(Figure, "savefig", savefig)


@pytest.mark.parametrize("page", [name for name, path in PAGES.items() if BLOCK.search(path.read_text())])
def test_examples_run(page, run, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    run("example", ".")
    text = PAGES[page].read_text()
    if page in USERS_FILES:
        USERS_FILES[page](tmp_path, lambda: request.getfixturevalue("public"), monkeypatch)
    names = {}
    for language, file_name, content in BLOCK.findall(text):
        if file_name:
            Path(file_name).write_text(content)
            assert {"toml": energypeak.Analysis.load, "json": load_datasets, "python": runpy.run_path}[language](
                file_name
            )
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


def test_the_new_shape_of_the_architecture_page_needs_nothing_else(tmp_path, monkeypatch):
    (source,) = (
        content for _, name, content in BLOCK.findall(PAGES["architecture.md"].read_text()) if name == "sech.py"
    )
    (tmp_path / "sech.py").write_text(source)
    monkeypatch.setattr(_shapes, "__path__", [*_shapes.__path__, str(tmp_path)])
    top = energypeak.Analysis.load("top", overrides={"chain.visible_masses": [0]})
    chosen = top.model_copy(
        update={"fits": {"main": top.fits["main"].model_copy(update={"shape": "sech"})}}
    )  # its one line
    energy = np.arange(1, 200.0) + 0.5
    counts = 1e4 * np.cosh(np.log(energy / 67)) ** -4.0
    histogram = hist.Hist.new.Reg(199, 1, 200).Weight()
    histogram[...] = np.column_stack([counts, counts])
    result = energypeak.fit(histogram, chosen)
    fitted = result.fits["main"].parameters
    assert [fitted["peak_top"].value, fitted["w_top"].value] == pytest.approx([67, 4], rel=1e-3)
    assert result.zfit_result.valid
