import re

import nbclient
import nbformat
import pytest


@pytest.fixture(autouse=True)
def _inline_figures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")


def executed(path, folder):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "notebooks are stored without outputs"
    nbclient.execute(notebook, cwd=folder, timeout=120)
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def test_the_tour(repository, tmp_path):
    outputs = executed(repository / "notebooks/tour.ipynb", tmp_path)
    tables = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    for title in ("Settings", "Cutflow of spectrum2", "Masses [GeV]", "100 of 100 pseudo-experiments"):
        assert f"<h3>{title}" in tables
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [
        output.text for output in outputs if output.get("name") == "stderr" and "font cache" not in output.text
    ] == []


def test_dask_and_a_users_own_zfit_model(repository, tmp_path):
    outputs = executed(repository / "notebooks/dask_and_zfit.ipynb", tmp_path)
    printed = "".join(output.get("text", "") for output in outputs)
    assert [int(mass) for mass in re.findall(r"(\d+) GeV", printed)] == pytest.approx([1000, 500, 1000], abs=100)
    low, high = map(float, re.search(r"68% interval: ([\d.]+) to ([\d.]+)", printed).groups())
    assert abs((low + high) / 2 - 375) < 2 * (high - low)
    assert 4 < high - low < 8  # without the outside mass it is 9 GeV wide
