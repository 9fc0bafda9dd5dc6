"""Pairs of two-step decays with no generator: a quick model of how cuts shape the spectra.

The pair is produced isotropically with a thermal kinetic energy, γ* − 1 ~ Gamma(3/2), and has a Gaussian
rapidity. One number, the mean of γ* − 1, sets both. Quasi-random points keep the result smooth.
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv, ndtri
from scipy.stats import qmc

from energypeak._arrays import Array
from energypeak._physics.kinematics import rest_energy

EVENTS = 2**18
# The spread of the pair's rapidity over √⟨γ* − 1⟩. Pythia's gluino pairs of 0.7 to 2 TeV have 0.9 to 1.2,
# and their slightly forward production acts like a little more.
RAPIDITY_SPREAD = 1.15


@cache
def _points() -> Array:
    points: Array = qmc.Sobol(11, rng=0).random(EVENTS).T.clip(1e-9, 1 - 1e-9)
    points[0], points[1], points[2] = gammaincinv(1.5, points[0]) / 1.5, ndtri(points[1]), 2 * points[2] - 1
    return points


def _parents(kinetic: float, rapidity_spread: float, events: int) -> list[Array]:
    """The four-velocities of the two parents."""
    thermal, normal, cosine = _points()[:3, :events]
    gamma, rapidity = 1 + kinetic * thermal, normal * rapidity_spread * np.sqrt(kinetic)
    speed, cosh, sinh = np.sqrt(gamma**2 - 1), np.cosh(rapidity), np.sinh(rapidity)
    along, across = speed * cosine, speed * np.sqrt(1 - cosine**2)
    return [
        np.array([sign * across, 0 * across, sign * along * cosh + gamma * sinh, gamma * cosh + sign * along * sinh])
        for sign in (1, -1)
    ]


def _decay(parent: Array, mass: float, partner: float, angles: Array) -> tuple[Array, Array]:
    """The massless daughter's four-momentum, and its partner's."""
    cosine, azimuth, energy = 2 * angles[0] - 1, 2 * np.pi * angles[1], rest_energy(mass, partner)
    sine = np.sqrt(1 - cosine**2)
    momentum = energy * np.array([sine * np.cos(azimuth), sine * np.sin(azimuth), cosine])
    lab_energy = (parent[3] * energy + (parent[:3] * momentum).sum(axis=0)) / mass
    visible = np.vstack([momentum + parent[:3] * (energy + lab_energy) / (parent[3] + mass), lab_energy])
    return visible, parent - visible


def cascade_pairs(
    masses: tuple[float, float, float], log_spread: float, rapidity_spread: float = RAPIDITY_SPREAD
) -> Array:
    """Four-momenta (component, event, particle); particles 0 and 2 are from the first decay.

    The boosts are scaled so that the first decay's energies have ⟨log²(E/E*)⟩ = `log_spread`.
    """

    def excess(log_kinetic: float) -> float:
        boost = np.arccosh(_parents(np.exp(log_kinetic), rapidity_spread, 4096)[0][3])
        return float(np.mean(boost**2 - 2 * boost / np.tanh(boost) + 2)) - log_spread

    low, high = np.log(1e-3), np.log(5.0)
    kinetic = np.exp(low if excess(low) > 0 else high if excess(high) < 0 else brentq(excess, low, high, xtol=1e-4))
    visible = []
    for velocity, angles in zip(
        _parents(kinetic, rapidity_spread, EVENTS), _points()[3:].reshape(2, 4, -1), strict=True
    ):
        first, middle = _decay(masses[0] * velocity, masses[0], masses[1], angles[:2])
        visible += [first, _decay(middle, masses[1], masses[2], angles[2:])[0]]
    return np.stack(visible, axis=-1)
