"""Does the cascade model find the true masses, and do its intervals hold them as often as they should?

The samples are Pythia's. Every pseudo-experiment has 6,000 selected events, over the background of 300/fb.
error_closure.py checks the errors on independent samples.
"""

import sys

from error_closure import POINTS, SELECTED
from samples import gluino_spectra

import energypeak
from energypeak._io.display import Section, number, plus_minus
from energypeak._physics.kinematics import observables_of

TOYS, LARGE_SAMPLE = 500, 2_000_000
ANALYSIS = energypeak.Analysis.load("gluino")
PARTICLES = ANALYSIS.chain.particles


def toy_study(spectra):
    signal = next(record for record in spectra.cutflow.datasets.values() if record.role == "signal")
    factor = SELECTED / signal.cuts[-1].weighted
    return energypeak.toys(spectra, ANALYSIS, n=TOYS, lumi=300 * factor, background_scale=1 / factor, workers=1)


def cells(items, text):
    return ", ".join(map(text, items))


def bias(item):
    return number(100 * (item.parent_fit / item.truth - 1) if item.parent_fit else None, "+.1f")


def main(points):
    rows, peak_rows = [], []
    for masses in points:
        spectra = energypeak.Spectra.load(gluino_spectra(masses))
        study = toy_study(spectra)
        items, label = [study.quantities[name] for name in PARTICLES], cells(masses, str)
        observables = [study.quantities[name] for name in ("peak_gluino", "peak_sbottom", "edge")]
        rows.append(
            (
                label,
                cells(items, lambda item: f"{item.determined / TOYS:.2f}"),
                cells(items, lambda item: number(item.mean_error if item.determined > TOYS / 2 else None, ".0f")),
                cells(items, bias),
                cells(items, lambda item: number(item.determined_coverage, ".2f")),
            )
        )
        peak_rows.append(
            (
                label,
                cells(observables_of(*masses), "{:.1f}".format),
                cells(observables, lambda item: number(item.mean_error, ".2g")),
                cells(observables, bias),
                cells(observables, lambda item: number(item.pull_width, ".2f")),
                f"{study.converged}, {study.ambiguous}",
            )
        )
        print(*rows[-1], *peak_rows[-1][1:], sep=" | ", file=sys.stderr)
    header = ("masses", "share with a value", "mean error", "bias [%]", "coverage")
    print(Section("Estimates", header, rows).markdown(), "\n")
    header = ("masses", "true", "mean error", "bias [%]", "pull width", "converged, ambiguous")
    print(Section("Gluino peak, sbottom peak, edge", header, peak_rows).markdown())
    large = energypeak.fit(gluino_spectra((1000, 500, 350), LARGE_SAMPLE), ANALYSIS)
    for name, mass in large.masses.items():
        truth = large.true_masses[name]
        shift = plus_minus(100 * (mass.value / truth - 1), 100 * mass.error / truth)
        print(f"Spectrum II, {LARGE_SAMPLE} events, {name}: bias {shift} %")
    for window in (False, [80, 1500]):
        for acceptance in (True, False):
            analysis = energypeak.Analysis.load(
                ANALYSIS, overrides={"fits.main": {"window": window, "acceptance": acceptance}}
            )
            low = min(
                energypeak.fit(gluino_spectra((1000, 930, 100)), analysis).peaks.values(), key=lambda peak: peak.value
            )
            shift = plus_minus(100 * (low.value / observables_of(1000, 930, 100)[0] - 1), 100 * low.error / low.value)
            print(f"Spectrum I's low peak, window {window or 'automatic'}, acceptance {acceptance}: bias {shift} %")


if __name__ == "__main__":
    main([tuple(map(int, word.split("_"))) for word in sys.argv[1:]] or POINTS)
