"""The spectrum of one decay of a pair that is made at a known collision energy.

Each parent then has the boost γ = √s/2M, and spreads its daughter's energy evenly over a box, E* γ ± p* √(γ² − 1).
Radiation from a beam only ever lowers a parent's energy, so it adds narrower boxes inside that one. The two ends stay
where they are, and give both masses. What lies between them is left free.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._physics.kinematics import momentum_of
from energypeak.zfit_models._shape import Formula

_NODES_A_BIN = 6
_LINEAR = np.sqrt(2 / np.pi)
_CUBIC = 0.044715
# The borders of the cells in which radiating parents are summed, in the share of their γ − 1 that they have lost.
_LOSSES = np.append(0.0, np.geomspace(0.004, 0.98, 10))
PARAMETERS = ("peak", "mass", "blur_low", "blur_high", "radiated", "hardness", "tilt", "curvature", "outliers")
_LOGARITHMIC = ("peak", "mass", "blur_low", "blur_high", "radiated", "hardness", "outliers")


def _step(xp: Any, pull: Numeric) -> Numeric:
    """The normal distribution function, to 3 in 10,000 (E. Page, Applied Statistics 26 (1977) 75)."""
    if xp is np and np.iscomplexobj(pull):  # a derivative by complex steps; a complex tanh is ten times slower
        step = _step(np, pull.real)
        slope = 2 * step * (1 - step) * _LINEAR * (1 + 3 * _CUBIC * pull.real**2)
        return step + 1j * (slope * pull.imag)
    return (1 + xp.tanh(_LINEAR * pull * (1 + _CUBIC * pull**2))) / 2


def _log_ends(xp: Any, peak: Numeric, visible_mass: float, gamma: Numeric) -> tuple[Numeric, Numeric]:
    spread = momentum_of(peak, visible_mass, xp) * xp.sqrt(gamma**2 - 1)
    return xp.log(peak * gamma - spread), xp.log(peak * gamma + spread)


def _density(beam: float, visible_mass: float, least_blurs: Array, xp: Any, energy: Array, *values: Numeric) -> Numeric:
    peak, mass, blur_low, blur_high, radiated, hardness, tilt, curvature, outliers = values
    log_energy = np.log(energy)
    low_variance = least_blurs[0] ** 2 + blur_low**2
    high_variance = least_blurs[1] ** 2 + blur_high**2

    def box(outer: tuple[Numeric, Numeric], inner: tuple[Numeric, Numeric]) -> Numeric:
        """The mean of the boxes between two. Their ends' spread counts as a blur."""
        low = (outer[0] + inner[0]) / 2
        high = (outer[1] + inner[1]) / 2
        low_sharpness = (low_variance + (outer[0] - inner[0]) ** 2 / 6) ** -0.5
        high_sharpness = (high_variance + (outer[1] - inner[1]) ** 2 / 6) ** -0.5
        inside = _step(xp, (log_energy - low) * low_sharpness) * _step(xp, (high - log_energy) * high_sharpness)
        return inside * (1 / (xp.exp(high) - xp.exp(low)))

    gamma = beam / mass
    ends = [_log_ends(xp, peak, visible_mass, gamma - loss * (gamma - 1)) for loss in _LOSSES]
    # Of the radiating parents, the share (1 − loss^hardness)² has lost more.
    beyond = [1.0, *((1 - xp.exp(hardness * np.log(loss))) ** 2 for loss in _LOSSES[1:])]
    boxes = box(ends[0], ends[0])
    for cell in range(len(_LOSSES) - 1):
        boxes = boxes + radiated * (beyond[cell] - beyond[cell + 1]) * box(ends[cell], ends[cell + 1])

    # The parent's polarisation, its angles, and cuts on the rest of the event all bend the top of the box smoothly.
    low, high = ends[0]
    place = xp.tanh((2 * log_energy - low - high) / (high - low))
    bent = boxes * xp.exp(tilt * place + curvature * place**2)
    return bent + outliers * (1 + radiated) / (energy * (high - low))


def collider_shape(collision_energy: float, visible_mass: float, edges: Array) -> Formula:
    """For bins with these edges, in GeV.

    `mass` is the parent's. Each `blur` is the resolution in log E at one end. `radiated` is the number of parents that
    lost energy for each that did not, and `outliers` is about the share of entries that lie anywhere.
    """
    # An end that is sharper than the nodes of the bins' integrals would make the likelihood a staircase.
    widest_bins = np.array([half.max() for half in np.array_split(np.diff(np.log(edges)), 2)])
    least_blurs = 0.6 * widest_bins / _NODES_A_BIN
    return Formula(partial(_density, collision_energy / 2, visible_mass, least_blurs), PARAMETERS, _LOGARITHMIC)


@dataclass(frozen=True)
class IsotropicAcceptance:
    """The kernel of a least pT and a greatest |η|, for particles that fly in all directions alike."""

    pt: float
    eta: float
    visible_mass: float

    def folding(self, edges: Array) -> tuple[Array, Array]:
        widths = np.diff(edges)
        shares = (np.arange(_NODES_A_BIN) + 0.5) / _NODES_A_BIN
        energies = (edges[:-1, None] + widths[:, None] * shares).ravel()
        momentum_squared = np.maximum(energies**2 - self.visible_mass**2, 1e-30)
        largest_cosine = np.minimum(np.sqrt(np.maximum(1 - self.pt**2 / momentum_squared, 0)), np.tanh(self.eta))
        weights = np.kron(np.diag(widths), np.full((_NODES_A_BIN, 1), 1 / _NODES_A_BIN))
        return energies, (largest_cosine[:, None] * weights)[None]
