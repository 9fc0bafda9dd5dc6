"""The correction and the warning of the architecture page need one line each, and nothing else."""

import runpy

import hist
import numpy as np
import pytest
from manual_pages import BLOCK, PAGES

import energypeak
from energypeak._inference.corrections import registry as corrections
from energypeak._inference.report.notices import registry as notices

PHOTONS = energypeak.Analysis.load("photon", overrides={"fitter": "batched", "fits.main.window": [60, 160]})


def example(name, folder):
    blocks = {title: content for _, title, content in BLOCK.findall(PAGES["architecture.md"].read_text())}
    (folder / name).write_text(blocks[name])
    return runpy.run_path(str(folder / name))


def photons_at(peak):
    histogram = hist.Hist.new.Reg(399, 1, 400).Weight()
    counts = 1e3 * np.exp(-4 * np.log(histogram.axes[0].centers / peak) ** 2)
    histogram[...] = np.column_stack([counts, counts])
    return {"signal": histogram}


def test_its_correction_restores_the_lost_energy(tmp_path, monkeypatch):
    added = example("leakage.py", tmp_path)["LeakageCorrection"]
    monkeypatch.setattr(corrections, "CORRECTIONS", [added, *corrections.CORRECTIONS])
    result = energypeak.fit(photons_at(90), PHOTONS)
    assert result.masses["neutralino"].value == pytest.approx(200, rel=0.003)
    assert "energy_scale_assumed" not in [notice.code for notice in result.notices]


def test_its_warning_is_given(tmp_path, monkeypatch):
    added = example("narrow_window.py", tmp_path)["narrow_windows"]
    monkeypatch.setattr(notices, "SOURCES", [added, *notices.SOURCES])
    result = energypeak.fit(photons_at(90), PHOTONS)
    assert (
        result.warnings[0] == "The fit of the neutralino peak spans a factor of only 2.7 in energy. Widen its window."
    )
