"""Random decays with known masses, made without any of the package's code.

A problem draws its masses, its size and how its pairs of parents are produced. There are three sets of productions,
each with its own seeds and formulas. Single decays were settled on the `tuning` set, and are reported on the `unseen`
one. Cascades were settled on both of those and on the first 130 of the `last`,
and are reported on its later problems.

Four-momenta are arrays (4, event) of E, px, py and pz, in GeV.
"""

from dataclasses import dataclass
from functools import partial

import awkward as ak
import numpy as np
import uproot

VISIBLE_MASSES = (0.0, 80.4, 125.1, 172.5)


def direction(random, cosine):
    """Unit vectors (3, event) at these cosines to the beam."""
    azimuth = random.uniform(-np.pi, np.pi, len(cosine))
    sine = np.sqrt(1 - cosine**2)
    return np.array([sine * np.cos(azimuth), sine * np.sin(azimuth), cosine])


def isotropic(random, count):
    return direction(random, random.uniform(-1, 1, count))


def moving(rapidity, axis):
    """The four-velocity of a rapidity along an axis."""
    return np.vstack([np.cosh(rapidity), np.sinh(rapidity) * axis])


def boosted(momentum, velocity):
    """A momentum that is given in the rest frame of something with this four-velocity, seen from outside."""
    along = np.sum(momentum[1:] * velocity[1:], axis=0)
    energy = velocity[0] * momentum[0] + along
    push = momentum[0] + along / (1 + velocity[0])
    return np.vstack([energy, momentum[1:] + push * velocity[1:]])


def pair(random, gamma, beam_rapidity, *, cosine=None, recoil=None):
    """The four-velocities of two parents that fly apart at `gamma`. `recoil` is the pair's pT over its mass."""
    count = len(gamma)
    axis = isotropic(random, count) if cosine is None else direction(random, cosine)
    parents = [moving(np.arccosh(gamma), sign * axis) for sign in (1, -1)]
    if recoil is not None:
        sideways = moving(np.arcsinh(recoil), direction(random, np.zeros(count)))
        parents = [boosted(parent, sideways) for parent in parents]
    along_beam = moving(beam_rapidity, np.array([[0.0], [0.0], [1.0]]))
    return [boosted(parent, along_beam) for parent in parents]


# Each production takes the mean of γ − 1 in the pair's frame, and the spread of the pair's rapidity.


def thermal(random, count, kinetic, spread):
    gamma = 1 + random.gamma(1.5, kinetic / 1.5, count)
    return pair(random, gamma, random.normal(0, spread, count))


def recoiling(random, count, kinetic, spread):
    gamma = 1 + random.gamma(1.5, kinetic / 1.5, count)
    return pair(random, gamma, random.normal(0, spread, count), recoil=random.exponential(0.3, count))


def forward(random, count, kinetic, spread):
    gamma = 1 + random.exponential(kinetic, count)
    cosine = np.tanh(random.normal(0, 1.5, count))
    return pair(random, gamma, random.normal(0, spread, count), cosine=cosine)


def resonance(random, count, kinetic, spread):
    return pair(random, np.full(count, 1 + kinetic), random.normal(0, spread, count))


def power_law(random, count, kinetic, spread):
    """A slow start at threshold and a long tail, on a plateau in rapidity."""
    gamma = 1 + kinetic * random.gamma(2.5, 1, count) / random.gamma(5, 1, count) * 4 / 2.5
    return pair(random, gamma, spread * np.sqrt(3) * random.uniform(-1, 1, count))


def hard_recoil(random, count, kinetic, spread):
    """Every pair recoils against a hard jet."""
    gamma = 1 + random.gamma(2, kinetic / 2, count)
    recoil = 0.15 + random.lognormal(np.log(0.2), 0.7, count)
    return pair(random, gamma, random.logistic(0, 0.55 * spread, count), recoil=recoil)


def valence(random, count, kinetic, spread):
    """Forward parents, in a pair that a valence quark pushes along the beam."""
    gamma = 1 + random.gamma(1.2, kinetic / 1.2, count)
    side = random.choice([-1, 1], count)
    cosine = 2 * random.beta(0.5, 0.5, count) - 1
    return pair(random, gamma, side * spread * random.normal(0.8, 0.6, count), cosine=cosine)


def wide_resonance(random, count, kinetic, spread):
    """A resonance with a width of 4% and some recoil, whose daughters follow 1 + cos²θ."""
    mass = 1 + 0.02 * np.tan(random.uniform(-1.5, 1.5, count))
    gamma = np.maximum((1 + kinetic) * mass, 1.001)
    cosine = 2 * np.sinh(np.arcsinh(random.uniform(-2, 2, count)) / 3)
    rapidity = spread * np.sqrt(6) * random.triangular(-1, 0, 1, count)
    return pair(random, gamma, rapidity, cosine=cosine, recoil=random.exponential(0.05, count))


def log_normal(random, count, kinetic, spread):
    gamma = 1 + random.lognormal(np.log(kinetic) - 0.32, 0.8, count)
    return pair(random, gamma, random.normal(0, spread, count) / np.sqrt(gamma))


def falling_recoil(random, count, kinetic, spread):
    """Most pairs recoil a little and some very hard, whatever their mass."""
    gamma = 1 + kinetic * random.weibull(1.3, count)
    recoil = np.minimum(0.6 * random.pareto(3, count), 3) / gamma
    return pair(random, gamma, random.normal(0, spread, count), recoil=recoil)


def exchange(random, count, kinetic, spread):
    """The faster the parents are, the closer they stay to the beam."""
    gamma = 1 + random.gamma(1.8, kinetic / 1.8, count)
    cosine = np.tanh(1.5 * np.arccosh(gamma) * random.uniform(-2, 2, count))
    return pair(random, gamma, random.normal(0, spread, count), cosine=cosine)


def central_resonance(random, count, kinetic, spread):
    """A resonance with a width of 1%, whose daughters follow sin²θ."""
    gamma = np.maximum((1 + kinetic) * random.normal(1, 0.01, count), 1.001)
    cosine = 2 * random.beta(2, 2, count) - 1
    return pair(random, gamma, spread * np.sqrt(7) * (2 * random.beta(3, 3, count) - 1), cosine=cosine)


def draw_motion(random):
    """The two numbers that a production takes."""
    return random.uniform(0.08, 0.6), random.uniform(0.25, 1.2)


def mixture(first, second, random, count, kinetic, spread):
    """Two productions, of which the second has its own share and its own motion."""
    own = int(count * random.uniform(0.25, 0.75))
    ones = first(random, own, kinetic, spread)
    others = second(random, count - own, *draw_motion(random))
    return [np.hstack(parts) for parts in zip(ones, others, strict=True)]


PRODUCTIONS = {
    "tuning": {
        "thermal": thermal,
        "recoiling": recoiling,
        "forward": forward,
        "resonance": resonance,
        "mixture": partial(mixture, thermal, resonance),
    },
    "unseen": {
        "thermal": power_law,
        "recoiling": hard_recoil,
        "forward": valence,
        "resonance": wide_resonance,
        "mixture": partial(mixture, valence, wide_resonance),
    },
    "last": {
        "thermal": log_normal,
        "recoiling": falling_recoil,
        "forward": exchange,
        "resonance": central_resonance,
        "mixture": partial(mixture, exchange, falling_recoil),
    },
}


def rest_energy(parent, other, visible):
    return (parent**2 - other**2 + visible**2) / (2 * parent)


def decay(random, velocity, parent, other, visible):
    """The visible daughter's momentum, and the other daughter's."""
    count = velocity.shape[1]
    energy = rest_energy(parent, other, visible)
    at_rest = np.vstack([np.full(count, energy), np.sqrt(energy**2 - visible**2) * isotropic(random, count)])
    seen = boosted(at_rest, velocity)
    return seen, parent * velocity - seen


@dataclass(frozen=True)
class SingleDecay:
    """Pairs of parents that each decay to a visible and an unseen particle. `energies` holds two for each event."""

    production: str
    parent_mass: float
    visible_mass: float
    unseen_mass: float
    energies: np.ndarray

    @property
    def peak(self):
        return rest_energy(self.parent_mass, self.unseen_mass, self.visible_mass)


@dataclass(frozen=True)
class Cascade:
    """Pairs of C → B b → A a b. `jets` is (4, jet, event), and `missing` is the four-momentum of both A."""

    production: str
    masses: tuple[float, float, float]
    jets: np.ndarray
    missing: np.ndarray

    def write(self, path):
        """As a flat tree of b jets and MET."""
        _, px, py, pz = self.jets.transpose(0, 2, 1)
        pt = np.hypot(px, py)
        columns = {"pt": pt, "eta": np.arcsinh(pz / pt), "phi": np.arctan2(py, px), "mass": np.zeros_like(pt)}
        columns["hadronFlavour"] = np.full(pt.shape, 5, dtype=np.int32)
        flat = ak.zip({name: values.ravel() for name, values in columns.items()})
        branches = {
            "Jet": ak.unflatten(flat, np.full(len(pt), 4)),
            "Muon": ak.unflatten(flat[["pt", "eta", "phi", "mass"]][:0], np.zeros(len(pt), dtype=int)),
            "MET_pt": np.hypot(self.missing[1], self.missing[2]),
            "MET_phi": np.arctan2(self.missing[2], self.missing[1]),
            "genWeight": np.ones(len(pt)),
        }
        with uproot.recreate(path, compression=None) as file:
            types = {name: ak.Array(values).type.content for name, values in branches.items()}
            file.mktree("Events", types).extend(branches)
        return str(path)


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _begin(problem_set, number, kind):
    """A problem's own random numbers, and the name of its production. Productions take turns."""
    random = np.random.default_rng([list(PRODUCTIONS).index(problem_set), kind, number])
    names = list(PRODUCTIONS[problem_set])
    return random, names[number % len(names)]


def single_decay(problem_set, number):
    random, production = _begin(problem_set, number, kind=1)
    parent = log_uniform(random, 60, 2500)
    visible = float(random.choice([mass for mass in VISIBLE_MASSES if mass < 0.7 * parent]))
    unseen = random.uniform(0, 0.85) * (parent - visible)
    events = round(log_uniform(random, 500, 50_000))
    parents = PRODUCTIONS[problem_set][production](random, events, *draw_motion(random))
    energies = [decay(random, velocity, parent, unseen, visible)[0][0] for velocity in parents]
    return SingleDecay(production, parent, visible, unseen, np.concatenate(energies))


def cascade(problem_set, number, *, masses=None, events=None):
    """Unless they are given, the masses leave both jets over 100 GeV, and there are 3,000 to 100,000 events."""
    random, production = _begin(problem_set, number, kind=2)
    while masses is None:
        heavy = random.uniform(800, 2000)
        middle = heavy * random.uniform(0.4, 0.8)
        light = middle * random.uniform(0.2, 0.8)
        if min(rest_energy(heavy, middle, 0), rest_energy(middle, light, 0)) > 100:
            masses = (heavy, middle, light)
    heavy, middle, light = masses
    events = events or round(log_uniform(random, 3000, 100_000))
    jets = []
    missing = 0.0
    for velocity in PRODUCTIONS[problem_set][production](random, events, *draw_motion(random)):
        first, rest = decay(random, velocity, heavy, middle, 0.0)
        second, unseen = decay(random, rest / middle, middle, light, 0.0)
        jets += [first, second]
        missing = missing + unseen
    return Cascade(production, masses, np.stack(jets, axis=1), missing)
