import gc
import json
import os
from pathlib import Path

import pytest
from hypothesis import settings
from matplotlib.figure import Figure
from shared_files import SharedFolder, announce_skips

import energypeak
from energypeak._cli import main

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
LONGEST = {
    "test_manual",
    "test_model",
    "test_notebooks",
    "test_packaging",
    "test_paper",
    "test_response_closure",
    "test_cascade",
}


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in LONGEST)  # so that both workers end together


def pytest_terminal_summary(terminalreporter):
    announce_skips(terminalreporter)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["ENERGYPEAK_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="module", autouse=True)
def _frozen_imports():
    """Searching TensorFlow's objects for garbage, over and over, would take a tenth of the run."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def _figures_drawn_once(request, monkeypatch):
    """The PDF repeats the PNG, so outside the figures' own tests it is left empty."""
    save = Figure.savefig

    def savefig(figure, target, **options):
        if options.get("format") != "pdf":
            save(figure, target, **options)

    if request.path.parent.name != "plots":
        monkeypatch.setattr(Figure, "savefig", savefig)


@pytest.fixture(scope="session")
def repository():
    return ROOT


@pytest.fixture(scope="session")
def public():
    """Other people's files, which are not part of the project."""
    return SharedFolder("data")


@pytest.fixture(scope="session")
def large_samples():
    """Delphes and MadGraph samples that are too large to keep in the project."""
    return SharedFolder("samples")


@pytest.fixture(scope="session")
def shipped(tmp_path_factory):
    """The path of the shipped samples' spectra."""
    out = tmp_path_factory.mktemp("shipped")
    energypeak.fill(ROOT / "fileset.json", "gluino", out=out)
    return out / "spectra.root"


@pytest.fixture
def run(capsys):
    """The command line, in this process: returns the status, the output and the error output."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def strict_json():
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return lambda path: json.loads(Path(path).read_text(), parse_constant=refuse)
