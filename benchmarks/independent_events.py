"""Fresh events by the million, made with NumPy and none of the package's model or selection.

Only the parents' velocities come from Pythia, once. Every decay, and every background event, is drawn anew.
"""

import itertools
from functools import cache

import numpy as np
from harness import DIRECTORY

PARENTS = 20_000
_PROCESSES = {
    "gluino": (1000021, ["SUSY:gg2gluinogluino = on", "SUSY:qqbar2gluinogluino = on", "SLHA:file = {slha}"]),
    "top": (6, ["Top:gg2ttbar = on", "Top:qqbar2ttbar = on"]),
}
_SLHA = "BLOCK MODSEL\n 1 1\nBLOCK MASS\n 1000021 1000.0\n 1000022 100.0\n" + "".join(
    f" {million + quark} 10000.0\n" for million in (1000000, 2000000) for quark in range(1, 7)
)


@cache
def parents(kind):
    """Four-velocities (parent, component, event), as x, y, z, t."""
    path, slha = DIRECTORY / f"parents_{kind}.npy", DIRECTORY / "parents.slha"
    if not path.exists():
        import pythia8mc

        code, settings = _PROCESSES[kind]
        slha.write_text(_SLHA)
        pythia, found = pythia8mc.Pythia("", False), []
        common = ["Print:quiet = on", "Beams:eCM = 14000", "PDF:pSet = 8", "SLHA:verbose = 0"]
        for line in [*common, *settings, "PartonLevel:all = off", "ProcessLevel:resonanceDecays = off"]:
            pythia.readString(line.format(slha=slha))
        assert pythia.init()
        while len(found) < PARENTS:
            pair = [pythia.process[at] for at in (5, 6)] if pythia.next() else []
            if [item.idAbs() for item in pair] == [code, code]:
                found.append([np.array([p.px(), p.py(), p.pz(), p.e()]) / p.m() for p in pair])
        np.save(path, np.transpose(found, (1, 2, 0)))
    return np.load(path)


def _daughter(random, velocity, energy):
    """A massless particle of that rest-frame energy, isotropic, in the laboratory."""
    direction = random.standard_normal((3, velocity.shape[1]))
    direction /= np.sqrt((direction**2).sum(axis=0))
    along = (velocity[:3] * direction).sum(axis=0)
    return energy * np.vstack([direction + velocity[:3] * (1 + along / (1 + velocity[3])), velocity[3] + along])


def decays(random, kind, masses, count):
    """Four-momenta (component, b quark, event) of two chains."""
    quarks = []
    for velocity in parents(kind)[:, :, random.integers(0, PARENTS, count)]:
        for mass, partner in itertools.pairwise(masses):
            quarks.append(_daughter(random, velocity, (mass**2 - partner**2) / (2 * mass)))
            velocity = (mass * velocity - quarks[-1]) / partner
    return np.stack(quarks, axis=1)


def _pair_mass(quarks, one, other):
    total = quarks[:, one] + quarks[:, other]
    return np.sqrt(np.maximum(total[3] ** 2 - (total[:3] ** 2).sum(axis=0), 0))


def gluino_selection(quarks, *, met=(150, np.inf)):
    """The cuts of the `gluino` preset; returns the spectra of the events that pass, as (entry, event)."""
    transverse = quarks[0] + 1j * quarks[1]
    pt, missing = np.abs(transverse), -transverse.sum(axis=0)
    eta, passed = np.arcsinh(quarks[2] / pt), (met[0] < np.abs(missing)) & (np.abs(missing) < met[1])
    passed &= ((pt > 30) & (np.abs(eta) < 5) & (np.abs(np.angle(transverse / missing)) > 0.2)).all(axis=0)
    for one, other in zip(*np.triu_indices(4, 1), strict=True):
        passed &= np.hypot(eta[one] - eta[other], np.angle(transverse[one] / transverse[other])) > 0.4
    quarks = quarks[:, :, passed]
    pairings = (((0, 1), (2, 3)), ((0, 2), (1, 3)), ((0, 3), (1, 2)))
    edge = np.min([np.maximum(_pair_mass(quarks, *a), _pair_mass(quarks, *b)) for a, b in pairings], axis=0)
    return {"energy": quarks[3], "edge_mass": edge[None]}


def background(random, count, jets, typical):
    """Jets that share a scale, so they are correlated; with a turn-on and a long tail, unlike exp(−b √E)."""
    scale = typical * random.lognormal(0, 0.35, count)
    energy = 30 + scale * random.gamma(1.2, 1 / 1.2, (jets, count))
    return {"energy": energy, "edge_mass": (1.2 * energy.mean(axis=0) * random.lognormal(0, 0.3, count))[None]}
