"""Samples measured with a response that was learnt at other masses.

python benchmarks/response_closure.py hadrons | delphes FOLDER | size | speed
"""

import itertools
import math
import resource
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
from harness import DIRECTORY
from samples import dataset

import energypeak
from energypeak._simulation.processes import Process
from energypeak._workflow.datasets import true_quantities
from energypeak._workflow.example import SAMPLES

# Events by masses. The first is the reference; the others give about 60,000 selected events.
GLUINOS = {
    (1000, 500, 350): 240_000,
    (1250, 660, 460): 110_000,
    (750, 400, 250): 140_000,
    (1100, 620, 330): 110_000,
    (1200, 450, 320): 120_000,
    (1300, 620, 440): 110_000,
    (900, 560, 420): 140_000,
}
TOPS = {(172.5,): 40_000, (162.5,): 25_000, (182.5,): 25_000}
DELPHES = [(1000, 500, 350), (1250, 700, 480), (900, 420, 260)]


def closure(filesets, pairs, preset, overrides=None):
    """For each pair of references and a sample, the shifts from the truth with their total errors."""
    analysis = energypeak.Analysis.load(preset, overrides={"luminosity": False, **(overrides or {})})
    spectra = cache(lambda masses: energypeak.fill(filesets(masses), analysis))

    @cache
    def response(references):
        joined = {name: entry for masses in references for name, entry in filesets(masses).items()}
        return energypeak.calibrate(joined, analysis, response=True)

    for references, masses in pairs:
        result = energypeak.fit(spectra(masses), analysis, calibration=response(references))
        named = dict(zip(analysis.chain.particles, analysis.chain.completed(masses), strict=True))
        truth, cells = true_quantities(named, analysis), []
        for name, peak in result.peaks.items():
            true = truth[f"peak_{name}"]
            cells.append(f"{peak.value / true - 1:+.1%} ± {math.hypot(peak.error, peak.systematic) / true:.1%}")
        for name, mass in result.masses.items():
            known = mass.value is not None and mass.systematic is not None
            cells.append(
                f"{mass.value - named[name]:+.1f} ± {math.hypot(mass.error, mass.systematic):.1f}" if known else "limit"
            )
        heaviest = analysis.chain.particles[0]
        parts = {"stat": result.masses[heaviest].error}
        parts |= {source: shifts[heaviest].error for source, shifts in result.systematics.sources.items()}
        (record,) = spectra(masses).cutflow.datasets.values()
        listed = ", ".join(f"{name} {error or math.nan:.1f}" for name, error in parts.items())
        print(f"| {references} | {masses} | {record.cuts[-1].events} | {' | '.join(cells)} | {listed} |", flush=True)
        for warning in result.warnings:
            print(f"    {warning[:110]}")


def simulated(process, events):
    return lambda masses: dataset(Process(process, tuple(map(float, masses)), hadronise=True), events[masses])


def hadrons():
    reference, *others = GLUINOS
    # Against the fit with a sample's own response, most of the sample's fluctuation cancels.
    pairs = [((learnt_at,), masses) for masses in others for learnt_at in (reference, masses)]
    pairs += [(references, reference) for references in ((others[0],), (others[1],), tuple(others[:2]))]
    closure(simulated("gluino", GLUINOS), pairs, "gluino-jets")


def delphes(folder):
    def fileset(masses):
        name = "_".join(map(str, ("delphes", *masses)))
        return {name: {"files": [str(Path(folder, f"{name}.root"))], "metadata": {"role": "signal"}}}

    pairs = [((reference,), masses) for reference, masses in itertools.permutations(DELPHES, 2)]
    pairs += [(tuple(other for other in DELPHES if other != masses), masses) for masses in DELPHES]
    closure(fileset, pairs, "gluino-jets")


def size(parts=10, events=60_000):
    """The error from the reference's size, against the scatter over references that share no event."""
    spectra, found = energypeak.fill(SAMPLES / "delphes_events.root", "gluino-jets"), []
    for start in range(0, events, events // parts):
        part = {"object_path": "Events", "steps": [[start, start + events // parts]]}
        fileset = {"part": {"files": {str(SAMPLES / "delphes_reference.root"): part}}}
        result = energypeak.fit(
            spectra, "gluino-jets", calibration=energypeak.calibrate(fileset, "gluino-jets", response=True)
        )
        found.append((result.masses["gluino"].value, result.systematics.sources["reference_size"]["gluino"].error))
    values, errors = np.array(found, dtype=float).T
    print(f"Gluino masses {values.round()}, with errors {errors.round()}")
    print(
        f"Scatter {np.nanstd(values, ddof=1):.0f} GeV; root mean square error {np.sqrt(np.nanmean(errors**2)):.0f} GeV"
    )


def speed():
    def processor_seconds(*words):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "energypeak", *map(str, words), "--analysis", "gluino-jets"]
        subprocess.run([*command, "--out", DIRECTORY / f"response_{words[0]}"], check=True, capture_output=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    learning = processor_seconds("calibrate", SAMPLES / "delphes_reference.root", "--response")
    measure = ("measure", SAMPLES / "delphes_events.root")
    plain = processor_seconds(*measure)
    folded = processor_seconds(*measure, "--calibration", DIRECTORY / "response_calibrate/calibration.json")
    print(f"Processor time: learning {learning:.1f} s; measuring {plain:.1f} s, and with the response {folded:.1f} s")


if __name__ == "__main__":
    {study.__name__: study for study in (hadrons, delphes, size, speed)}[sys.argv[1]](*sys.argv[2:])
