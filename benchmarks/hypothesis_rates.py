"""How often the check of the assumed decay flags right and wrong samples. No two samples of a row share an event.

python benchmarks/hypothesis_rates.py partons | elsewhere | wrong_hadrons | hadrons | responses | delphes FOLDER
"""

import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import vector
from harness import DIRECTORY
from independent_events import PARENTS, parents
from response_closure import DELPHES, GLUINOS
from samples import dataset

import energypeak
from energypeak._inference.checks.decay.check import check_decay
from energypeak._inference.corrections.registry import correction_for
from energypeak._inference.steps import build_method, measure_batch
from energypeak._simulation.processes import Process
from energypeak._workflow.datasets import fit_input_of

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from toy_events import decay_events, joined, write_tree

MASSES, OTHER_SBOTTOM, EVENTS = (1300.0, 620.0, 440.0), 900.0, 10_000
ENDS = MASSES[::2]
OTHERS = list(GLUINOS)  # the allowances were settled on the first three


@dataclass(frozen=True)
class TwoSbottoms(Process):
    """A quarter of the gluinos decay through the other sbottom."""

    @property
    def label(self):
        return f"{super().label}_mixed"

    def slha(self):
        text = super().slha().replace(" 2000005 5000.0", f" 2000005 {OTHER_SBOTTOM}").replace(" 0.5 2 ", " 0.375 2 ")
        other = " 0.125 2 2000005 -5\n 0.125 2 -2000005 5\nDECAY 2000005 0.01\n 1.0 2 1000022 5\n"
        return text.replace("DECAY 1000005", other + "DECAY 1000005")


def row(label, samples, preset, calibration=None):
    """zfit only polishes the batched fitter's minimum, so it is left out."""
    analysis, checks, seconds = energypeak.Analysis.load(preset), [], []
    for sample in samples:
        spectra = energypeak.fill(sample, analysis, executor="iterative")
        fit_input = fit_input_of(spectra, list(spectra.histograms), [], analysis)
        fit = measure_batch(build_method(fit_input, correction_for(analysis, calibration)), fit_input.observed)
        if fit.ok[0]:
            start = time.process_time()
            checks.append(check_decay(fit, fit_input))
            seconds.append(time.process_time() - start)
    run = [check for check in checks if check.verdict != "not run"]
    flagged = sum(check.verdict == "disagrees" for check in run)
    preferred = sum(bool(check.rival and check.rival.preferred) for check in run)
    p_values = ", ".join(f"{p:.1g}" for p in np.quantile([check.p_value for check in run], [0, 0.5, 1]))
    cells = (label, f"{flagged} of {len(run)}", preferred, p_values, f"{np.median(seconds):.2f} s")
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def toy_events(masses, count, seed, **decay):
    """Odd seeds take Pythia's parents. Even ones take isotropic pairs, which are unlike the check's own."""
    if seed % 2:
        chosen = masses[0] * parents("gluino")[:, :, np.random.default_rng(seed).integers(0, PARENTS, count)]
        decay["pairs"] = [vector.array(dict(zip(("px", "py", "pz", "E"), item, strict=True))) for item in chosen]
    return decay_events(masses, count, seed, **decay)


def written(makers):
    for make in makers:
        yield write_tree(DIRECTORY / "hypothesis_toy.root", make)


def toys(masses, samples, **decay):
    return written(toy_events(masses, EVENTS, seed, **decay) for seed in range(samples))


def parts(fileset, events, size=EVENTS):
    ((name, entry),) = fileset.items()
    for start in range(0, events - size + 1, size):
        yield {name: {"files": {entry["files"][0]: {"steps": [[start, start + size]]}}, "metadata": {"role": "signal"}}}


def partons():
    row("right", toys(MASSES, 40), "gluino")
    row("polarised", toys(MASSES, 10, polarisation=-0.5), "gluino")
    other = (MASSES[0], OTHER_SBOTTOM, MASSES[2])
    mixed = (joined(toy_events(MASSES, 7500, seed), toy_events(other, 2500, seed + 100)) for seed in range(10))
    row("a quarter of the events decay another way", written(mixed), "gluino")
    row("a quarter of the gluinos do", parts(dataset(TwoSbottoms("gluino", MASSES), 40_000), 40_000), "gluino")
    row("three-body", toys(ENDS, 10, three_body=True), "gluino")
    row("three-body, as gluino-3body", toys(ENDS, 16, three_body=True), "gluino-3body")
    row("cascade, as gluino-3body", toys(MASSES, 4), "gluino-3body")


def elsewhere():
    """Right samples at random masses, of 300 to 100,000 events."""
    random = np.random.default_rng(1)

    def sample(seed):
        heavy, first, second = random.uniform(700, 2200), random.uniform(0.35, 0.9), random.uniform(0.1, 0.85)
        count = int(np.exp(random.uniform(np.log(300), np.log(100_000))))
        return toy_events((heavy, heavy * first, heavy * first * second), count, seed)

    row("right, at other masses and sizes", written(map(sample, range(50))), "gluino")


def hadronised(masses):
    return dataset(Process("gluino", tuple(map(float, masses)), hadronise=True), GLUINOS[masses])


def wrong_hadrons(calibration=None):
    processes = {
        "right": Process("gluino", MASSES, hadronise=True),
        "polarised": Process("gluino", MASSES, hadronise=True, polarisation=-0.5),
        "a quarter of the gluinos decay another way": TwoSbottoms("gluino", MASSES, hadronise=True),
        "three-body": Process("gluino-3body", ENDS, hadronise=True),
    }
    for label, process in processes.items():
        row(label, parts(dataset(process, EVENTS), EVENTS), "gluino-jets", calibration)


def hadrons(calibration=None):
    wrong_hadrons(calibration)
    for masses in OTHERS[bool(calibration) :]:
        row(f"right, {masses}", parts(hadronised(masses), GLUINOS[masses]), "gluino-jets", calibration)
    row("right, each of these whole", map(hadronised, OTHERS[bool(calibration) :]), "gluino-jets", calibration)


def responses():
    hadrons(energypeak.calibrate(hadronised(OTHERS[0]), "gluino-jets", response=True))


def delphes(folder):
    files = [str(Path(folder, "_".join(map(str, ("delphes", *masses))) + ".root")) for masses in DELPHES]
    for at, reference in enumerate(files):
        response = energypeak.calibrate(reference, "gluino-jets", response=True)
        row(f"the other two, learnt at {DELPHES[at]}", files[:at] + files[at + 1 :], "gluino-jets", response)
        row("the next, in five parts", parts({"part": {"files": [files[at - 2]]}}, 50_000), "gluino-jets", response)


if __name__ == "__main__":
    print("| samples | flagged | other decay preferred | least, median and greatest p | median time |")
    studies = (partons, elsewhere, wrong_hadrons, hadrons, responses, delphes)
    {study.__name__: study for study in studies}[sys.argv[1]](*sys.argv[2:])
