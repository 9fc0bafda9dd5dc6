"""The production of pairs of parents, with enough nuisance parameters to follow any smooth one.

It starts from the usual thermal pairs. A few parameters move each pair, which reaches far. The *tilts* then weight the
pairs by smooth functions, which gives each distribution any shape nearby, such as that of two productions together.
Four-velocities are (component, event, parent), with the components x, y, z and t.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import eval_legendre
from scipy.stats import rankdata

from energypeak._arrays import Array
from energypeak._physics.kinematics import boosted
from energypeak._simulation.phase_space import thermal_pairs

_USUAL_SPREAD = 0.25  # of the boosts, for 1.2 TeV; only a start
_LEAST_WEIGHT = 0.02


class Nuisance(NamedTuple):
    """A nuisance parameter has a Gaussian prior, a step over which its effect is measured, and a lower limit."""

    value: float
    error: float
    step: float
    least: float = -np.inf


_MOVES = {
    "speed": Nuisance(0.0, 0.6, 0.2),  # the logarithm of a factor on each parent's βγ in the pair's frame
    "width": Nuisance(0.0, 0.5, 0.2, -0.95),  # a power that widens those speeds; at −1 they are a resonance's
    "forward": Nuisance(0.0, 0.6, 0.25),  # the logarithm of a factor on the cotangent of their angle to the beam
    "rapidity": Nuisance(0.0, 0.7, 0.3),  # and of one on the pair's rapidity
}
# Each tilt is a product of Legendre polynomials of these orders, in the ranks of the speed, the angle, the rapidity
# and the recoil.
_TILT_ORDERS = (
    *((order, 0, 0, 0) for order in range(2, 7)),
    (0, 2, 0, 0),
    *((0, 0, order, 0) for order in range(2, 5)),
    (1, 1, 0, 0),
    (1, 0, 1, 0),
    (0, 1, 1, 0),
    (2, 0, 1, 0),
    *((0, 0, 0, order) for order in range(1, 4)),
    (1, 0, 0, 1),
    (2, 0, 0, 1),
    (0, 1, 0, 1),
    (0, 0, 1, 1),
)
TILTS = {"tilt_{}{}{}{}".format(*orders): Nuisance(0.0, 0.2, 0.2) for orders in _TILT_ORDERS}
PRODUCTION = _MOVES | {name: tilt for name, tilt in TILTS.items() if name.endswith("0")}
# The pairs' pT starts from the distribution that the sample shows, which its jets and its selection have changed.
RECOIL = {
    "recoil": Nuisance(-0.1, 1.0, 0.3),  # the logarithm of a factor on it
    "recoil_growth": Nuisance(0.5, 0.7, 0.5),  # the power by which it grows with the pair's mass
} | {name: tilt._replace(error=0.4) for name, tilt in TILTS.items() if name not in PRODUCTION}
RECOIL_SHARES: Array = (1 - np.cos(np.linspace(0.04, np.pi - 0.04, 61))) / 2  # at which its quantiles are given


@dataclass(frozen=True, eq=False)
class UsualPairs:
    """These are the thermal pairs, in the terms that the nuisance parameters change. Each array is (event,)."""

    speed: Array  # βγ in the pair's frame
    cotangent: Array  # of the first parent's angle to the beam, in that frame
    rapidity: Array  # of the pair

    def moved(self, mass: float, nuisances: Mapping[str, float], recoil: Array | None = None) -> Array:
        """The four-velocities of parents of this mass. `recoil` has the quantiles of their pT. Both are in GeV."""
        widened = self.speed ** (1 + nuisances["width"])
        speed = np.exp(nuisances["speed"]) * widened * self.speed.mean() / widened.mean()
        cotangent = np.exp(nuisances["forward"]) * self.cotangent
        across = speed / np.hypot(1, cotangent)
        first = np.array([across, 0 * across, across * cotangent])
        spatial = np.stack([first, -first], axis=-1)
        gamma = np.hypot(1, speed)[:, None] * np.ones(2)
        if recoil is not None:
            recoiling = boosted(spatial, gamma, self._recoil(2 * mass * gamma[:, 0], recoil, nuisances))
            spatial, gamma = recoiling[:3], recoiling[3]
        rapidity = np.exp(nuisances["rapidity"]) * self.rapidity[:, None]
        x, y, z = spatial
        cosh, sinh = np.cosh(rapidity), np.sinh(rapidity)
        return np.array([x, y, cosh * z + sinh * gamma, cosh * gamma + sinh * z])

    def weights(self, nuisances: Mapping[str, float]) -> Array:
        """They are linear in the tilts, as a match assumes. An exponential would keep it from converging."""
        tilts = np.array([nuisances.get(name, 0.0) for name in TILTS])
        weights: Array = np.maximum(1 + tilts @ self._tilts, _LEAST_WEIGHT)
        return weights

    @cached_property
    def _of_recoil(self) -> Array:
        """Uniform random numbers (size or angle, event)."""
        return np.random.default_rng([1, 0]).random((2, len(self.speed)))

    def _recoil(self, pair_mass: Array, quantiles: Array, nuisances: Mapping[str, float]) -> Array:
        """The pair's four-velocity (component, event, 1) across the beam."""
        of_size, of_angle = self._of_recoil
        growth = (pair_mass / np.median(pair_mass)) ** nuisances["recoil_growth"]
        pt = np.exp(nuisances["recoil"]) * growth * np.interp(of_size, RECOIL_SHARES, quantiles)
        speed = pt / pair_mass
        phi = (2 * np.pi * of_angle).astype(np.float32)
        return np.array([speed * np.cos(phi), speed * np.sin(phi), 0 * speed, np.hypot(1, speed)])[..., None]

    @cached_property
    def _tilts(self) -> Array:
        """(tilt, event). Each has a mean of 0 and a variance of 1."""
        variables = np.abs([self.speed, self.cotangent, self.rapidity, self._of_recoil[0]])
        ranks = (2 * rankdata(variables, axis=1) - 1) / variables.shape[1] - 1  # even from −1 to 1
        orders = np.array(_TILT_ORDERS)[:, :, None]
        tilts: Array = (np.sqrt(2 * orders + 1) * eval_legendre(orders, ranks)).prod(axis=1)
        return tilts


@lru_cache(maxsize=6)
def usual_pairs(count: int) -> UsualPairs:
    across, _, along, _ = thermal_pairs(_USUAL_SPREAD, events=count).transpose(0, 2, 1)
    transverse_gamma = np.hypot(1, across[0])
    first, second = np.arcsinh(along / transverse_gamma)
    own_along = transverse_gamma * np.sinh((first - second) / 2)
    return UsualPairs(np.hypot(across[0], own_along), own_along / across[0], (first + second) / 2)
