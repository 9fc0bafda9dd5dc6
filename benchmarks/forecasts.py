"""Forecasts against pseudo-experiments on full samples. docs/method/validation.md has the figures.

python benchmarks/forecasts.py [PSEUDO_EXPERIMENTS]
"""

import sys
import tempfile
import time
from pathlib import Path

import energypeak
from energypeak import Analysis
from energypeak._simulation.processes import Process
from energypeak._workflow.simulating import simulate

ROOT = Path(__file__).parent.parent
DELPHES = ROOT.parent / "shared" / "samples"
TOP_PAIRS = Analysis(
    chain={"particles": ["top", "W"], "visible_masses": [4.8], "known": {"W": 80.37}},
    objects={"jet_pt": 10},
    cuts={"bjets": 2},
    fits={"main": {"peaks": ["top"]}},
)


def compare(title, spectra, signal, analysis, lumi, count, **options):
    record = spectra.cutflow.datasets[signal]
    calibration = options.get("calibration")
    study = energypeak.toys(spectra, analysis, signal=signal, n=count, lumi=lumi, calibration=calibration, workers=1)
    start = time.process_time()
    (point,) = energypeak.forecast(analysis, record.masses, xsec_fb=record.xsec_fb, lumi=lumi, **options).points
    print(f"{title}: {point.outcome}, in {time.process_time() - start:.1f} s", flush=True)
    for name, expected in point.quantities.items():
        drawn = study.quantities[name]
        if expected.error and drawn.mean_error:
            ratio = expected.error / drawn.mean_error
            print(f"  {name}: {expected.error:.3g} against {drawn.mean_error:.3g}, a ratio of {ratio:.2f}", flush=True)


def main(count):
    with tempfile.TemporaryDirectory() as folder:
        simulate(Process("top", (173.0,)), out=folder, events=20_000, seed=1, name="top", workers=1)
        compare("top quarks", energypeak.fill(Path(folder, "fileset.json"), TOP_PAIRS), "top", TOP_PAIRS, 0.01, count)

    shipped = energypeak.fill(ROOT / "fileset.json", "gluino")
    for signal in ("spectrum2", "spectrum1"):
        compare(signal, shipped, signal, "gluino", 300, count, background=shipped)

    def delphes(masses, xsec_fb):
        path = DELPHES / f"delphes_{'_'.join(map(str, masses))}.root"
        return {"signal": {"files": [str(path)], "metadata": {"masses": masses, "xsec_fb": xsec_fb}}}

    response = energypeak.calibrate(delphes([900, 420, 260], 390.9), "gluino-jets", response=True)
    spectra = energypeak.fill(delphes([1000, 500, 350], 188.6), "gluino-jets")
    compare("Delphes, with a response", spectra, "signal", "gluino-jets", 300, count, calibration=response)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
