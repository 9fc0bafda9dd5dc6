"""The parents that a forecast assumes: their four-velocities (component, event, parent), and a description in words."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import alpha, physical_constants
from scipy.optimize import brentq

from energypeak._arrays import Array
from energypeak._physics.kinematics import boosted
from energypeak._simulation.phase_space import thermal_pairs

# By mass in GeV, the mean Lorentz factor of heavy quarks that Pythia 8 makes in pairs at 14 TeV.
_USUAL_BOOSTS = {173: 2.78, 400: 1.95, 1000: 1.46, 2000: 1.233}
MEAN_BOOSTS = (1.01, 6.0)  # the range that thermal pairs can have
_ELECTRON_MASS = physical_constants["electron mass energy equivalent in MeV"][0] / 1000


@dataclass(frozen=True)
class HadronCollider:
    """Thermal pairs. Without a mean Lorentz factor, they have that of strong production at the LHC."""

    mean_boost: float | None = None

    @property
    def words(self) -> str:
        if self.mean_boost:
            return f"The parents are made at a hadron collider, with a mean Lorentz factor of {self.mean_boost:g}."
        return "The parents are made by the strong force at 14 TeV, with the boosts of heavy-quark pairs of their mass."

    def parents(self, mass: float, events: int) -> Array:
        wanted = self.mean_boost or _usual_boost(mass)

        def excess(log_spread: float) -> float:
            return float(thermal_pairs(log_spread, events=4096)[3].mean() - wanted)

        return thermal_pairs(brentq(excess, 1e-4, 10.0, xtol=1e-4), events=events)


def _usual_boost(mass: float) -> float:
    """Between the masses of the table, γ − 1 follows a power law. Beyond them it is held."""
    log_excesses = np.log(np.array(list(_USUAL_BOOSTS.values())) - 1)
    return float(1 + np.exp(np.interp(np.log(mass), np.log(list(_USUAL_BOOSTS)), log_excesses)))


@dataclass(frozen=True)
class LeptonCollider:
    """Isotropic pairs, from electrons that have radiated by the leading logarithm of QED."""

    collision_energy: float

    @property
    def words(self) -> str:
        return (
            f"The parents are made in pairs, in all directions alike, by e⁺e⁻ at {self.collision_energy:g} GeV. "
            "The beams radiate, and have no beamstrahlung."
        )

    def parents(self, mass: float, events: int) -> Array:
        random = np.random.default_rng(0)
        exponent = alpha / np.pi * (2 * np.log(self.collision_energy / _ELECTRON_MASS) - 1)
        most_lost = 1 - 2 * mass / self.collision_energy  # so that every pair is above its threshold
        first, second = 1 - most_lost * random.random((2, events)) ** (1 / exponent)

        gamma = self.collision_energy * np.sqrt(first * second) / (2 * mass)
        cosine = random.uniform(-1, 1, events)
        direction = np.array([np.sqrt(1 - cosine**2), np.zeros(events), cosine])
        velocity = np.sqrt(gamma**2 - 1) * direction
        rapidity = np.log(first / second) / 2
        of_pair = np.array([np.zeros(events), np.zeros(events), np.sinh(rapidity), np.cosh(rapidity)])
        return np.stack([boosted(sign * velocity, gamma, of_pair) for sign in (1, -1)], axis=-1)
