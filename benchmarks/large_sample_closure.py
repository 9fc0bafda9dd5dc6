"""Does the model leave a bias on 2,000,000 events? And what does a three-body decay's matrix element do?

The parents are Pythia's, at each mass, and each pair is decayed twenty times. Decays and cuts are NumPy code that
shares nothing with the package. The three-body events are Pythia's own.
"""

import itertools

import hist
import numpy as np
from harness import DIRECTORY
from independent_events import _daughter, gluino_selection
from samples import dataset

import energypeak
from energypeak._io.display import Section, plus_minus
from energypeak._physics.kinematics import observables_of
from energypeak._simulation.generate import _Block, _start
from energypeak._simulation.processes import Process

POINTS = [(800, 650, 300), (1000, 500, 350), (1200, 600, 400), (1700, 1000, 600)]
PARENTS, DECAYS, THREE_BODY, THREE_BODY_EVENTS = 100_000, 20, (1000.0, 300.0), 100_000


def velocities(masses):
    """(parent, component, event)."""
    path = DIRECTORY / f"gluinos_{masses[0]}.npy"
    if not path.exists():
        pythia, found = _start(_Block(Process("gluino", tuple(map(float, masses))), PARENTS, 1))[0], []
        while len(found) < PARENTS:
            if pythia.next():
                found.append(
                    [np.array([p.px(), p.py(), p.pz(), p.e()]) / p.m() for p in (pythia.process[5], pythia.process[6])]
                )
        np.save(path, np.transpose(found, (1, 2, 0)))
    return np.load(path)


def histograms(masses):
    filled = {name: hist.Hist.new.Reg(4000, 0, 4000).Weight() for name in ("energy", "edge_mass")}
    random, parents = np.random.default_rng(masses), velocities(masses)
    for _ in range(DECAYS):
        quarks = []
        for velocity in parents:
            for mass, partner in itertools.pairwise(masses):
                quarks.append(_daughter(random, velocity, (mass**2 - partner**2) / (2 * mass)))
                velocity = (mass * velocity - quarks[-1]) / partner
        for name, values in gluino_selection(np.stack(quarks, axis=1)).items():
            filled[name].fill(values.ravel())
    return {"signal": {"histograms": filled}}


def bias(found, truth):
    return plus_minus(100 * (found.value / truth - 1), 100 * found.error / truth) if found.value else "a limit"


def cascade_rows():
    for masses in POINTS:
        result = energypeak.fit(histograms(masses), "gluino")
        found, truths = [*result.peaks.values(), *result.masses.values()], [*observables_of(*masses)[:2], *masses]
        yield (
            ", ".join(map(str, masses)),
            *map(bias, found, truths),
            f"{result.fits['main'].chi2:.0f}/{result.fits['main'].ndf}",
        )


def main():
    header = ("masses", "gluino peak", "sbottom peak", "gluino", "sbottom", "neutralino", "χ²/ndf")
    print(Section("Bias [%]", header, list(cascade_rows())).markdown())
    fileset = dataset(Process("gluino-3body", THREE_BODY), THREE_BODY_EVENTS)
    result = energypeak.measure(fileset, "gluino-3body")
    rows = [("flat, as in Pythia", *(plus_minus(mass.value, mass.error) for mass in result.masses.values()))]
    for name, shifts in result.assumption_shifts.items():
        rows.append((f"shift for {name}", *(f"{shifts[particle] or np.nan:+.0f}" for particle in result.masses)))
    print(Section(f"Three-body decays of {THREE_BODY} GeV", ("fitted as", *result.masses), rows).markdown())


if __name__ == "__main__":
    main()
