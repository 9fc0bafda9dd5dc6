"""The selection as a slow, plain loop, written from the paper and not from the processor."""

import itertools
import math
from dataclasses import dataclass

import awkward as ak


@dataclass(eq=False)
class Particle:
    p: tuple
    b: bool = False

    @classmethod
    def of(cls, row, b=False, scale=1.0):
        pt, eta, phi, mass = row["pt"] * scale, row["eta"], row["phi"], row["mass"] * scale
        return cls(
            (pt * math.cos(phi), pt * math.sin(phi), pt * math.sinh(eta), math.hypot(pt * math.cosh(eta), mass)), b
        )

    def __add__(self, other):
        return Particle(tuple(x + y for x, y in zip(self.p, other.p, strict=True)), self.b or other.b)

    pt = property(lambda self: math.hypot(*self.p[:2]))
    eta = property(lambda self: math.asinh(self.p[2] / self.pt))
    phi = property(lambda self: math.atan2(self.p[1], self.p[0]))
    mass = property(lambda self: math.sqrt(max(self.p[3] ** 2 - sum(x * x for x in self.p[:3]), 0)))


def distance(one, other):
    return math.hypot(one.eta - other.eta, math.remainder(one.phi - other.phi, math.tau))


def without_overlap(jets, leptons):
    """For a detector's objects, whose leptons come with no isolation."""

    def is_isolated(lepton):
        near = [jet for jet in jets if distance(jet, lepton) < 0.3]
        return not near or lepton.pt >= 0.5 * min(near, key=lambda jet: distance(jet, lepton)).pt

    leptons = [lepton for lepton in leptons if is_isolated(lepton) and lepton.pt > 10 and abs(lepton.eta) < 3]
    return [jet for jet in jets if all(distance(jet, lepton) >= 0.3 for lepton in leptons)], leptons


def merged(jets, leptons, reconstructed=False):
    jets = list(jets)
    while len(jets) > 1:
        one, other = min(itertools.combinations(jets, 2), key=lambda pair: distance(*pair))
        if distance(one, other) >= 0.4:
            break
        jets = [jet for jet in jets if jet not in (one, other)] + [one + other]
    if reconstructed:
        return without_overlap(jets, leptons)
    axes, left = list(jets), []
    for lepton in leptons:
        nearest = min(range(len(axes)), key=lambda at: distance(axes[at], lepton), default=None)
        if nearest is not None and distance(axes[nearest], lepton) < 0.3:
            jets[nearest] += lepton
        else:
            left.append(lepton)
    return jets, left


def event_loop(
    branches,
    *,
    is_b=lambda jet: jet["hadronFlavour"] == 5,
    efficiency=0.66,
    veto_jets=True,
    veto_leptons=True,
    scale=1.0,
    reconstructed=False,
):
    """Returns the events left after each cut, and (value, weight) entries by histogram."""
    counts = dict.fromkeys(["b jets", "ΔR", "light jets", "leptons", "MET", "Δφ"], 0)
    entries = {"energy": [], "dijet_mass": [], "edge_mass": []}
    for event in ak.zip(branches, depth_limit=1).to_list():
        leptons = [Particle.of(row) for row in event["Electron"] + event["Muon"]]
        jets, leptons = merged([Particle.of(row, is_b(row), scale) for row in event["Jet"]], leptons, reconstructed)
        jets = [jet for jet in jets if jet.pt > 30 and abs(jet.eta) < 5]
        leptons = [lepton for lepton in leptons if lepton.pt > 10 and abs(lepton.eta) < 3]
        b = sorted((jet for jet in jets if jet.b), key=lambda jet: -jet.pt)
        if "MET_pt" in event:
            met = event["MET_pt"] * complex(math.cos(event["MET_phi"]), math.sin(event["MET_phi"]))
            met -= (scale - 1) * sum(complex(*Particle.of(row).p[:2]) for row in event["Jet"])
        else:
            met = -sum((complex(*seen.p[:2]) for seen in jets + leptons), 0j)
        passed = [
            len(b) == 4,
            all(distance(*pair) > 0.4 for pair in itertools.combinations(b, 2)),
            len(jets) == len(b) or not veto_jets,
            not leptons or not veto_leptons,
            abs(met) > 150,
            all(abs(math.remainder(jet.phi - math.atan2(met.imag, met.real), math.tau)) > 0.2 for jet in b),
        ]
        for at, name in enumerate(counts):
            counts[name] += all(passed[: at + 1])
        if all(passed):
            weight = event["genWeight"] * efficiency**4
            pairings = [((b[0] + b[i]).mass, (b[j] + b[k]).mass) for i, j, k in ((3, 1, 2), (2, 1, 3), (1, 2, 3))]
            entries["energy"] += [(jet.p[3], weight) for jet in b]
            entries["dijet_mass"] += [(mass, weight) for mass in pairings[0]]
            entries["edge_mass"].append((min(map(max, pairings)), weight))
    return counts, entries
