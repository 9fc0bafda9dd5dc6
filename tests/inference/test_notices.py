import subprocess
import sys

import numpy as np
import pytest
from toy_spectra import drawn, peak, top

from energypeak import Analysis, Result, fit
from energypeak._inference.numerics import minimiser
from energypeak._workflow import fitting


def test_a_notice_has_a_code_and_values_and_its_text_is_the_warning(tmp_path):
    two_peaks = drawn(np.random.default_rng(1), 2e4 * (peak(30) + peak(200)) * (1 + 0.3 * np.sin(np.arange(300) / 8)))
    result = fit(two_peaks, top(fitter="batched", figures__labels={"top": "{t}"}))
    assert result.warnings == [notice.text for notice in result.notices]
    (poor,) = (notice for notice in result.notices if notice.code == "poor_fit")
    assert poor.values == {"fit": "main", "chi2": result.fits["main"].chi2, "ndf": result.fits["main"].ndf}
    assert poor.text.startswith("The fit of the {t} peak is a poor fit")
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").notices == result.notices


@pytest.mark.parametrize("preset", ["gluino", "spectrum1"])
def test_the_report_runs_no_fit(shipped, monkeypatch, preset):
    report = fitting.result_of

    def without_a_minimiser(*arguments, **fields):
        monkeypatch.setattr(minimiser, "evaluate", lambda *_: pytest.fail("the report has run a fit"))
        return report(*arguments, **fields)

    monkeypatch.setattr(fitting, "result_of", without_a_minimiser)
    overrides = {"fitter": "batched", "background.mode": "fixed", "hypothesis.check": False}
    result = fit(shipped, Analysis.load(preset, overrides=overrides), signal="spectrum1")
    assert "background_fixed" in {notice.code for notice in result.notices}


def test_the_batched_fitter_never_loads_tensorflow(shipped, tmp_path):
    words = ["fit", shipped, "--analysis", "spectrum1", "--signal", "spectrum1", "--set", "fitter=batched"]
    words = [*map(str, words), "--out", str(tmp_path)]
    script = f"import sys; sys.modules['tensorflow'] = None; from energypeak._cli import main; sys.exit(main({words}))"
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert Result.load(tmp_path / "result.json").fitter == "batched"
