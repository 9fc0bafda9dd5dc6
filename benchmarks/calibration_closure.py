"""Hadron-level samples, each measured with a calibration that it took no part in."""

from harness import DIRECTORY
from samples import dataset

import energypeak
from energypeak._simulation.processes import Process
from energypeak._workflow.datasets import true_quantities

GLUINO_POINTS = [
    (800, 400, 250),
    (900, 400, 280),
    (900, 500, 300),
    (1100, 500, 380),
    (1100, 600, 450),
    (1200, 600, 400),
]
# The preset, the process, events a sample, the masses left out, and those that calibrate.
STUDIES = [
    ("gluino-jets", "gluino", 50_000, (1000, 500, 350), GLUINO_POINTS),
    ("top", "top", 100_000, (172.5,), [(160,), (170,), (180,), (190,)]),
]


def fileset(process, events, points):
    listed = {}
    for masses in points:
        listed |= dataset(Process(process, tuple(map(float, masses)), hadronise=True), events)
    return listed


def main():
    for preset, process, events, left_out, points in STUDIES:
        out = DIRECTORY / f"calibration_{process}"
        calibration = energypeak.calibrate(fileset(process, events, points), preset, out=out)
        result = energypeak.measure(
            fileset(process, events, [left_out]), preset, calibration=calibration, out=out / "left_out"
        )
        print(calibration, result, sep="\n\n")
        truth = true_quantities(result.true_masses, energypeak.Analysis.load(preset))
        for name, peak in result.peaks.items():
            true = truth[f"peak_{name}"]
            raw = result.raw.peaks[name].value / true - 1
            print(f"{name} peak: raw {raw:+.1%}, calibrated {peak.value / true - 1:+.1%} ± {peak.error / true:.1%}")


if __name__ == "__main__":
    main()
