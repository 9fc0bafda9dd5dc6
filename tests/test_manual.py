"""The examples in the README, in docs/ and in the docstrings run."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import hist
import numpy as np
import pytest
from manual_files import USERS_FILES, readers_energies
from manual_pages import BLOCK, PAGES, ROOT
from package_source import modules_that_hold

import energypeak
from energypeak._config.fileset import load_datasets
from energypeak.zfit_models import _shapes

LONG = re.compile(r"# (about|under) \d+ (s|min)")
RUN_ELSEWHERE = "energypeak paper --quick"  # whole, in test_paper.py
# A long command's events are divided by one of the first two, but a fit needs the third.
FEWER = 25
FEWER_HADRONISED = 80
FEWEST = 1000


def run_line(line, run, monkeypatch):
    if line.startswith(RUN_ELSEWHERE):
        return
    if LONG.search(line):
        fewer = FEWER_HADRONISED if "--hadronise" in line else FEWER
        line = re.sub(r"(?<=--events )\d+", lambda count: str(max(int(count[0]) // fewer, FEWEST)), line)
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
        assert program in ("pip", "pre-commit", "source"), line


@pytest.mark.parametrize("page", [name for name, path in PAGES.items() if BLOCK.search(path.read_text())])
def test_examples_run(page, run, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    run("example", ".")
    text = PAGES[page].read_text()
    if page in USERS_FILES:
        USERS_FILES[page](tmp_path, lambda: request.getfixturevalue("public"), monkeypatch)
    names = {"energies": readers_energies()} if page == "README.md" else {}
    for language, file_name, content in BLOCK.findall(text):
        if file_name:
            Path(file_name).write_text(content)
            assert {"toml": energypeak.Analysis.load, "json": load_datasets, "python": runpy.run_path}[language](
                file_name
            )
        elif language == "python":
            exec(content, names)
        elif language != "text":  # which is what an example prints
            assert language == "sh"
            for line in filter(None, content.replace("\\\n", "").splitlines()):
                run_line(line, run, monkeypatch)


@pytest.mark.parametrize("module", list(modules_that_hold(">>> ")))
def test_docstring_examples(module, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("example", ".")
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted > outcome.failed == 0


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
