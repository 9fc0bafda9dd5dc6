"""Does the cascade model find the true masses, and do its intervals hold them as often as they should?

Every experiment has 6,000 selected events, over the background of 300/fb. Pseudo-experiments keep their
parent's window and acceptance, so each sample is also cut into pieces that are measured from scratch.
"""

import sys

import numpy as np
from coffea.nanoevents import BaseSchema, NanoEventsFactory
from samples import PARTON_EVENTS, gluino_fileset, gluino_spectra

import energypeak
from energypeak._inference.measurement import infer, quantities
from energypeak._io.display import Section, number, plus_minus
from energypeak._physics.kinematics import observables_of
from energypeak._workflow.datasets import fit_input_of
from energypeak._workflow.inputs import as_spectra
from energypeak._workflow.planning import procedure_for
from energypeak.processors import EnergyPeakProcessor

POINTS = [
    (700, 400, 200),
    (800, 650, 300),
    (900, 450, 380),
    (1000, 500, 350),
    (1000, 930, 100),
    (1200, 600, 100),
    (1200, 1000, 500),
    (1400, 1300, 600),
    (1500, 800, 600),
    (1500, 1100, 300),
    (2000, 1000, 700),
    (2000, 1700, 900),
]
SELECTED, TOYS, PIECES, LARGE_SAMPLE = 6000, 500, 12, 2_000_000
ANALYSIS = energypeak.Analysis.load("gluino")
PARTICLES = ANALYSIS.chain.particles


def signal_of(spectra):
    return next((name, record) for name, record in spectra.cutflow.datasets.items() if record.role == "signal")


def toy_study(spectra):
    factor = SELECTED / signal_of(spectra)[1].cuts[-1].weighted
    return energypeak.toys(spectra, ANALYSIS, n=TOYS, lumi=300 * factor, background_scale=1 / factor, workers=1)


def pieces_covering(masses, spectra):
    """How many of the pieces' 68% intervals or limits hold each true mass, and how many pieces there are."""
    name, record = signal_of(spectra)
    size, covering = round(SELECTED * PARTON_EVENTS / record.cuts[-1].events), []
    for start in range(0, PARTON_EVENTS - size + 1, size)[:PIECES]:
        events = NanoEventsFactory.from_root(
            {gluino_fileset(masses)[name]["files"][0]: "Events"},
            entry_start=start,
            entry_stop=start + size,
            schemaclass=BaseSchema,
        ).events()
        histograms = EnergyPeakProcessor(ANALYSIS).process(events)["events"]["histograms"]
        sample = fit_input_of(as_spectra({name: {"histograms": histograms}}, ANALYSIS), [name], [], ANALYSIS)
        procedure = procedure_for(sample, ANALYSIS)
        found = quantities(procedure, infer(procedure, sample.observed))
        low, high = found.low[0, -3:], found.high[0, -3:]
        covering.append(~(low > masses) & ~(high < masses) & np.isfinite(found.value[0, 0]))
    return np.sum(covering, axis=0), len(covering)


def cells(items, text):
    return ", ".join(map(text, items))


def bias(item):
    return number(100 * (item.parent_fit / item.truth - 1) if item.parent_fit else None, "+.1f")


def main(points):
    rows, peak_rows, held, total = [], [], np.zeros(3), 0
    for masses in points:
        spectra = energypeak.Spectra.load(gluino_spectra(masses))
        study, (covering, pieces) = toy_study(spectra), pieces_covering(masses, spectra)
        items, label = [study.quantities[name] for name in PARTICLES], cells(masses, str)
        observables = [study.quantities[name] for name in ("peak_gluino", "peak_sbottom", "edge")]
        held, total = held + covering, total + pieces
        rows.append(
            (
                label,
                cells(items, lambda item: f"{item.determined / TOYS:.2f}"),
                cells(items, lambda item: number(item.mean_error if item.determined > TOYS / 2 else None, ".0f")),
                cells(items, bias),
                cells(items, lambda item: f"{item.coverage:.2f}"),
                f"{cells(covering, str)} of {pieces}",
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
    header = ("masses", "share with a value", "mean error", "bias [%]", "coverage", "pieces covering")
    print(Section("Estimates", header, rows).markdown(), f"\nPieces covering, in all: {held / total} of {total}\n")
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
