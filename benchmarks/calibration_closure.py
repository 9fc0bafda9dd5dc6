"""Hadron-level samples, each measured with a calibration that it took no part in."""

from harness import DIRECTORY
from response_closure import GLUINOS, TOPS, simulated

import energypeak
from energypeak._workflow.datasets import true_quantities

STUDIES = [("gluino-jets", "gluino", GLUINOS), ("top", "top", TOPS)]


def main():
    for preset, process, events in STUDIES:
        left_out, *others = map(simulated(process, events), events)
        grid = {name: entry for fileset in others for name, entry in fileset.items()}
        out = DIRECTORY / f"calibration_{process}"
        calibration = energypeak.calibrate(grid, preset, out=out)
        result = energypeak.measure(left_out, preset, calibration=calibration, out=out / "left_out")
        print(calibration, result, sep="\n\n")
        truth = true_quantities(result.true_masses, energypeak.Analysis.load(preset))
        for name, peak in result.peaks.items():
            true = truth[f"peak_{name}"]
            raw = result.raw.peaks[name].value / true - 1
            print(f"{name} peak: raw {raw:+.1%}, calibrated {peak.value / true - 1:+.1%} ± {peak.error / true:.1%}")


if __name__ == "__main__":
    main()
