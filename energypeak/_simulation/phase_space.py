"""Decays with no generator: a quick model of how cuts and detectors shape the spectra.

Four-vectors have (x, y, z, t) along their first axis. Quasi-random points, the same in every call, keep whatever is
computed from these events smooth in the masses.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, gammaincinv
from scipy.stats import qmc

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._physics import dalitz
from energypeak._physics.kinematics import boosted, momentum_of, rest_energy

EVENTS = 2**18
# These describe Pythia's gluino pairs of 0.8 to 2 TeV at 14 TeV. γ* is a parent's boost in the pair's frame.
RAPIDITY_SPREAD = 2.55  # of slow pairs, over ⟨γ* − 1⟩: both follow the share of the beams' energy that is needed
_WIDEST_RAPIDITY = 1.5
_NARROWING = 0.7  # the spread falls as this power of γ*
_KINETIC_SHAPE, _RAPIDITY_SHAPE = 1.4, 6.0  # of a gamma and a symmetric beta distribution
_FORWARD = 1.4  # angles go about as (1 − β² cos²θ) to minus this power
_PRODUCTION = 3  # the dimensions that make the parents
_GRID = np.linspace(0, 1, 2001)


@lru_cache(maxsize=4)
def _points(dimensions: int, log_events: int) -> Array:
    points: Array = np.ascontiguousarray(qmc.Sobol(dimensions, rng=0).random_base2(log_events).T).clip(1e-9, 1 - 1e-9)
    return points


def _uniform(chain_dimensions: int, events: int) -> Array:
    return _points(_PRODUCTION + 2 * chain_dimensions, max((events - 1).bit_length(), 15))[:, :events]


@lru_cache(maxsize=4)
def _production(events: int) -> tuple[Array, Array, Array]:
    kinetic, rapidity, angle = _uniform(4, events)[:_PRODUCTION]
    spread = np.sqrt(2 * _RAPIDITY_SHAPE + 1) * (
        2 * np.interp(rapidity, betainc(_RAPIDITY_SHAPE, _RAPIDITY_SHAPE, _GRID), _GRID) - 1
    )
    return gammaincinv(_KINETIC_SHAPE, kinetic) / _KINETIC_SHAPE, spread, 2 * angle - 1


def _pairs(kinetic: float, rapidity_spread: float, events: int) -> Array:
    thermal, standard, uniform = _production(events)
    gamma = 1 + kinetic * thermal
    rapidity = standard * min(rapidity_spread * kinetic, _WIDEST_RAPIDITY) * gamma**-_NARROWING
    speed, cosh, sinh = np.sqrt(gamma**2 - 1), np.cosh(rapidity), np.sinh(rapidity)
    reach = np.sqrt(_FORWARD) * np.log(gamma + speed) + 1e-9
    cosine = np.tanh(reach * uniform) / np.tanh(reach)
    along, across = speed * cosine, speed * np.sqrt(1 - cosine**2)
    pair = [
        [sign * across, 0 * across, sign * along * cosh + gamma * sinh, gamma * cosh + sign * along * sinh]
        for sign in (1, -1)
    ]
    return np.array(pair).transpose(1, 2, 0)


def log_spread_of(gamma: Array, weights: Array | None = None) -> float:
    """The mean of log²(E/E*) for massless daughters of parents with these γ."""
    boost = np.maximum(np.arccosh(np.maximum(gamma, 1)), 1e-6)
    return float(np.average(boost**2 - 2 * boost / np.tanh(boost) + 2, weights=weights))


def thermal_pairs(log_spread: float, rapidity_spread: float = RAPIDITY_SPREAD, events: int = EVENTS) -> Array:
    """Four-velocities (component, event, parent), scaled to give that `log_spread_of`.

    The pair has a thermal kinetic energy, slightly forward angles, and a rapidity that is smaller when it is
    heavier. One number, the mean of γ* − 1, sets them all.
    """

    def excess(log_kinetic: float) -> float:
        return log_spread_of(_pairs(np.exp(log_kinetic), rapidity_spread, 4096)[3, :, 0]) - log_spread

    low, high = np.log(1e-3), np.log(5.0)
    kinetic = np.exp(low if excess(low) > 0 else high if excess(high) < 0 else brentq(excess, low, high, xtol=1e-4))
    return _pairs(kinetic, rapidity_spread, events)


def _direction(cosine: Array, turn: Array, axis: Array | None = None) -> Array:
    """A unit vector at that angle to an axis, by default the beam."""
    sine, azimuth = np.sqrt(np.maximum(1 - cosine**2, 0)), (2 * np.pi * turn).astype(np.float32)
    direction = np.array([sine * np.cos(azimuth), sine * np.sin(azimuth), cosine])
    if axis is None:
        return direction
    mirror = axis / np.maximum(np.linalg.norm(axis, axis=0), 1e-300) - np.array([[0.0], [0.0], [1.0]])
    turned: Array = direction - mirror * (
        2 * (mirror * direction).sum(axis=0) / np.maximum((mirror**2).sum(axis=0), 1e-30)
    )
    return turned


def _two_body_chain(velocity: Array, masses: Sequence[float], chain: Chain, uniform: Array) -> list[Array]:
    visible = []
    for step, mass in enumerate(chain.emitted_masses):
        cosine, axis = 2 * uniform[2 * step] - 1, None
        if step == 0 and (polarisation := chain.assumed_polarisation):  # 1 + P cos θ, about the parent's flight
            cosine = (polarisation + 2 * cosine) / (1 + np.sqrt(1 + polarisation * (polarisation + 2 * cosine)))
            axis = velocity[:3]
        energy = max(rest_energy(masses[step], masses[step + 1], mass), mass)
        momentum = momentum_of(energy, mass) * _direction(cosine, uniform[2 * step + 1], axis)
        visible.append(boosted(momentum, energy, velocity))
        if step + 1 < len(chain.decaying):
            velocity = (masses[step] * velocity - visible[-1]) / masses[step + 1]
    return visible


def _three_body(velocity: Array, masses: Sequence[float], chain: Chain, uniform: Array) -> list[Array]:
    heavy, light = masses[0], max(masses[1] / masses[0], 1e-6)
    density = dalitz.energy_density(chain.matrix_element, light, _GRID)
    below = np.cumsum(density) - density / 2
    share = np.interp(uniform[4] * below[-1], below, _GRID).clip(1e-9, 1 - 1e-9)
    # Along the plot |M|² is a parabola, whose integral is inverted by bisection.
    start, middle, end = (dalitz.weight(chain.matrix_element, light, share, along) for along in (0.0, 0.5, 1.0))
    terms = (start, (4 * middle - 3 * start - end) / 2, (2 * start - 4 * middle + 2 * end) / 3)
    along = np.full(len(share), 0.5)
    for halving in range(2, 16):
        short = along * (terms[0] + along * (terms[1] + along * terms[2])) < uniform[2] * sum(terms)
        along += np.where(short, 1, -1) / 2**halving
    pair, recoil = dalitz.squared_masses(light, share, along)
    first, second = (1 - recoil) / 2, (pair + recoil - light**2) / 2
    axis = _direction(2 * uniform[0] - 1, uniform[1])
    other = _direction(np.clip(1 - pair / (2 * first * second), -1, 1), uniform[3], axis)
    return [
        boosted(heavy * energy * unit, heavy * energy, velocity) for energy, unit in ((first, axis), (second, other))
    ]


def decays(velocities: Array, masses: Sequence[float], chain: Chain) -> Array:
    """The visible four-momenta (component, event, particle) of one or two parents (component, event, parent)."""
    _, events, parents = velocities.shape
    dimensions = 5 if chain.bodies == 3 else max(2 * len(chain.decaying), 4)
    uniform = _uniform(dimensions, events)[_PRODUCTION:].reshape(2, dimensions, events)
    visible = []
    for parent in range(parents):
        velocity, own = velocities[:, :, parent], uniform[parent]
        visible += (_three_body if chain.bodies == 3 else _two_body_chain)(velocity, masses, chain, own)
    return np.stack(visible, axis=-1)
