"""Closure of the default fit on random decays, through the public interface. docs/method/validation.md has its figures.

python benchmarks/free_boosts.py single --count 500
python benchmarks/free_boosts.py cascade --set last --first 130 --count 100
"""

import argparse
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import hist
import numpy as np
import random_problems

import energypeak
from energypeak import Analysis


@dataclass(frozen=True)
class Outcome:
    """What one fit says of the heaviest particle's mass. Without a mass, the pull and the precision are NaN."""

    number: int
    groups: tuple[str, ...]
    pull: float
    precision: float  # the relative error × √entries
    covered: bool  # by the 95% interval
    flagged: bool  # as a poor fit or a wrong decay
    codes: set[str]
    seconds: float


def outcome_of(number, groups, result, particle, truth, entries, seconds):
    mass = result.masses.get(particle)
    has_mass = result.valid and mass is not None and mass.value is not None
    pull = (mass.value - truth) / mass.error if has_mass else np.nan
    precision = mass.error / truth * np.sqrt(entries) if has_mass else np.nan
    low, high = mass.interval_95 if result.valid and mass else (np.nan, np.nan)
    covered = bool((low or 0) <= truth <= (high or np.inf))
    codes = {notice.code for notice in result.notices}
    flagged = "poor_fit" in codes or (result.hypothesis is not None and result.hypothesis.verdict == "disagrees")
    return Outcome(number, groups, pull, precision, covered, flagged, codes, seconds)


def fit_papers_shape(problem):
    analysis = Analysis(
        chain={
            "particles": ["parent", "unseen"],
            "visible_masses": [problem.visible_mass],
            "known": {"unseen": problem.unseen_mass},
        },
        fits={"main": {"peaks": ["parent"], "shape": "peak"}},
        objects={"jet_pt": 0},
        fitter="batched",
    )
    edges = np.geomspace(problem.energies.min(), problem.energies.max(), 4001)
    return energypeak.fit(hist.Hist.new.Var(edges).Weight().fill(problem.energies), analysis)


def fit_single_decay(problem_set, number, *, rigid):
    problem = random_problems.single_decay(problem_set, number)
    start = time.process_time()
    if rigid:
        result = fit_papers_shape(problem)
    else:
        result = energypeak.peak(problem.energies, visible_mass=problem.visible_mass, unseen_mass=problem.unseen_mass)
    seconds = time.process_time() - start
    if not problem.visible_mass:
        kind = "massless"
    else:
        kind = "E* under 1.6 m" if problem.peak < 1.6 * problem.visible_mass else "E* over 1.6 m"
    groups = (problem.production, kind)
    return outcome_of(number, groups, result, "parent", problem.parent_mass, len(problem.energies), seconds)


def fit_cascade(problem_set, number, boosts, **given):
    problem = random_problems.cascade(problem_set, number, **given)
    overrides = {"fitter": "batched", "tagging.efficiency": 1.0, "fits.main.boosts": boosts}
    analysis = Analysis.load("gluino", overrides=overrides)
    with tempfile.TemporaryDirectory() as folder:
        spectra = energypeak.fill(problem.write(Path(folder) / "events.root"), analysis, workers=1)
    start = time.process_time()
    result = energypeak.fit(spectra, analysis)
    seconds = time.process_time() - start
    entries = result.fits["main"].effective_entries
    return outcome_of(number, (problem.production,), result, "gluino", problem.masses[0], entries, seconds)


def summary(name, outcomes):
    pulls = np.array([outcome.pull for outcome in outcomes])
    pulls = pulls[np.isfinite(pulls)]
    cells = [
        name,
        len(outcomes),
        f"{len(pulls) / len(outcomes):.1%}",
        int((np.abs(pulls) > 4).sum()),
        f"{np.mean([outcome.covered for outcome in outcomes]):.1%}",
        f"{pulls.mean():+.2f}",
        f"{np.sqrt(np.mean(pulls**2)):.2f}",
        f"{np.nanmedian([outcome.precision for outcome in outcomes]):.2f}",
        f"{np.mean([outcome.flagged for outcome in outcomes]):.1%}",
        f"{np.median([outcome.seconds for outcome in outcomes]):.2f}",
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["single", "cascade"])
    parser.add_argument("--set", choices=list(random_problems.PRODUCTIONS), default="unseen")
    parser.add_argument("--first", type=int, default=0, help="the number of the first problem")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--rigid", action="store_true", help="fit the paper's peak, or a cascade with rigid boosts")
    parser.add_argument("--events", type=int, help="of every cascade, in place of a random number")
    parser.add_argument("--masses", type=float, nargs=3, help="of every cascade, in place of random ones")
    options = parser.parse_args()

    outcomes = []
    for number in range(options.first, options.first + options.count):
        if options.kind == "single":
            outcome = fit_single_decay(options.set, number, rigid=options.rigid)
        else:
            boosts = "rigid" if options.rigid else None
            outcome = fit_cascade(options.set, number, boosts, masses=options.masses, events=options.events)
        outcomes.append(outcome)
        if options.kind == "cascade" or not abs(outcome.pull) < 3:
            print(number, *outcome.groups, f"pull {outcome.pull:.1f}", *sorted(outcome.codes), sep=", ", flush=True)

    print("| | problems | get a mass | over 4σ off | 95% covers | mean pull | rms pull | precision | flagged | s |")
    print(summary("all", outcomes))
    for group in sorted({group for outcome in outcomes for group in outcome.groups}):
        print(summary(group, [outcome for outcome in outcomes if group in outcome.groups]))


if __name__ == "__main__":
    main()
