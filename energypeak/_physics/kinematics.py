"""Four-momenta, and the relations between masses, energy peaks and the edge.

The chain is C → B b → A a b. `first` is b's rest-frame energy, `second` is a's, and `visible` has their masses.
`ratio` is e to the rapidity of B in C's frame, which for a massless b is m_C / m_B.
Everything here works element-wise on arrays, and on complex numbers where fits differentiate it.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric

MASSLESS = (0.0, 0.0)
_SMALLEST_PT = 1e-9  # keeps η finite for a particle along the beam


def to_cartesian(pt: Array, eta: Array, phi: Array, mass: Array) -> tuple[Array, Array, Array, Array]:
    return pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta), energy(pt, eta, mass)


def to_collider(px: Array, py: Array, pz: Array, e: Array) -> tuple[Array, Array, Array, Array]:
    pt = np.sqrt(px * px + py * py)
    return (pt, np.arcsinh(pz / np.maximum(pt, _SMALLEST_PT)), np.arctan2(py, px), invariant_mass(px, py, pz, e))


def energy(pt: Array, eta: Array, mass: Array) -> Array:
    momentum = pt * np.cosh(eta)
    result: Array = np.sqrt(momentum * momentum + mass * mass)
    return result


def invariant_mass(px: Array, py: Array, pz: Array, e: Array) -> Array:
    result: Array = np.sqrt(np.maximum(e * e - px * px - py * py - pz * pz, 0))
    return result


def boosted(momentum: Array, energy: Array | float, velocity: Array) -> Array:
    """(px, py, pz, E) in the lab, from a momentum and energy in the frame that has this four-velocity."""
    lab_energy = velocity[3] * energy + (velocity[:3] * momentum).sum(axis=0)
    return np.concatenate([momentum + velocity[:3] * ((energy + lab_energy) / (velocity[3] + 1)), lab_energy[None]])


def delta_phi(one: Numeric, other: Numeric) -> Numeric:
    """|Δφ| in [0, π], for angles in [-π, π] or in [0, 2π]. The selection's compiled kernels call this too."""
    difference = abs(one - other)
    return np.minimum(difference, abs(2 * np.pi - difference))


def delta_r_squared(eta: Numeric, phi: Numeric, other_eta: Numeric, other_phi: Numeric) -> Numeric:
    """Δη² + Δφ². The selection's compiled kernels call this too."""
    d_eta = eta - other_eta
    d_phi = delta_phi(phi, other_phi)
    d_eta *= d_eta
    d_phi *= d_phi
    d_eta += d_phi
    return d_eta


def rest_energy(parent: Numeric, partner: Numeric, visible: float = 0.0) -> Numeric:
    """The visible daughter's energy in the parent's rest frame: where its spectrum peaks."""
    return (parent**2 - partner**2 + visible**2) / (2 * parent)


def parent_mass(peak: Numeric, partner: Numeric, visible: float = 0.0) -> Numeric:
    """The inverse of `rest_energy`."""
    return peak + np.sqrt(peak**2 + partner**2 - visible**2)


def partner_mass_squared(parent: Numeric, peak: Numeric, visible: float = 0.0) -> Numeric:
    return parent**2 - 2 * parent * peak + visible**2


def chain_peaks(masses: Sequence[float], visible: Sequence[float]) -> list[float]:
    steps = zip(itertools.pairwise(masses), visible, strict=True)
    return [rest_energy(parent, partner, mass) for (parent, partner), mass in steps]


def scale_of(energy: Numeric, mass: float, xp: Any = np) -> Numeric:
    """(E + p) / 2, which a boost along the flight multiplies by e to its rapidity."""
    return (energy + xp.sqrt(energy**2 - mass**2)) / 2 if mass else energy


def energy_and_momentum(scale: Numeric, mass: float) -> tuple[Numeric, Numeric]:
    """The inverse of `scale_of`."""
    return (scale + mass**2 / (4 * scale), scale - mass**2 / (4 * scale)) if mass else (scale, scale)


def momentum_of(energy: Numeric, mass: float, xp: Any = np) -> Numeric:
    return energy_and_momentum(scale_of(energy, mass, xp), mass)[1]


def edge_of(
    first: Numeric, second: Numeric, ratio: Numeric, visible: Sequence[float] = MASSLESS, xp: Any = np
) -> Numeric:
    """The largest mass of the visible pair."""
    product = ratio * scale_of(first, visible[0], xp) * scale_of(second, visible[1], xp)
    return xp.sqrt(visible[0] ** 2 + visible[1] ** 2 + 4 * energy_and_momentum(product, visible[0] * visible[1] / 2)[0])


def scale_product(edge: Numeric, visible: Sequence[float], xp: Any = np) -> Numeric:
    """The product of both visible particles' scales in B's frame, which the edge measures."""
    return scale_of((edge**2 - visible[0] ** 2 - visible[1] ** 2) / 4, visible[0] * visible[1] / 2, xp)


def ratio_of(
    first: Numeric, second: Numeric, edge: Numeric, visible: Sequence[float] = MASSLESS, xp: Any = np
) -> Numeric:
    """The inverse of `edge_of`."""
    return scale_product(edge, visible, xp) / (scale_of(first, visible[0], xp) * scale_of(second, visible[1], xp))


def ratio_at_splitting(
    first: Numeric, second: Numeric, splitting: Numeric, visible: Sequence[float] = MASSLESS, xp: Any = np
) -> Numeric:
    """`splitting` runs from 0, for infinite masses, to 1, for a massless A. For a massless a it is 1 − m_A²/m_B²."""
    sinh = splitting * momentum_of(first, visible[0], xp) / (2 * scale_of(second, visible[1], xp))
    return sinh + xp.sqrt(1 + sinh**2)


def splitting_of(first: Numeric, second: Numeric, ratio: Numeric, visible: Sequence[float] = MASSLESS) -> Numeric:
    """The inverse of `ratio_at_splitting`."""
    return (ratio - 1 / ratio) * scale_of(second, visible[1]) / momentum_of(first, visible[0])


def peaks_and_ratio(
    heavy: Numeric, middle: Numeric, light_squared: Numeric, visible: Sequence[float] = MASSLESS
) -> tuple[Numeric, Numeric, Numeric]:
    first = rest_energy(heavy, middle, visible[0])
    second = rest_energy(middle, 0.0, visible[1]) - light_squared / (2 * middle)
    return first, second, (heavy - first + momentum_of(first, visible[0])) / middle


def masses_at_ratio(
    first: Numeric, second: Numeric, ratio: Numeric, visible: Sequence[float] = MASSLESS, xp: Any = np
) -> tuple[Numeric, Numeric, Numeric]:
    """The inverse of `peaks_and_ratio`: m_C, m_B and m_A *squared*."""
    middle = 2 * momentum_of(first, visible[0], xp) / (ratio - 1 / ratio)
    return first + middle * (ratio + 1 / ratio) / 2, middle, partner_mass_squared(middle, second, visible[1])


def observables_of(
    heavy: Numeric, middle: Numeric, light: Numeric, visible: Sequence[float] = MASSLESS
) -> tuple[Numeric, Numeric, Numeric]:
    """The first peak, the second peak and the edge."""
    first, second, ratio = peaks_and_ratio(heavy, middle, light**2, visible)
    return first, second, edge_of(first, second, ratio, visible)


def masses_of(
    first: Numeric, second: Numeric, edge: Numeric, visible: Sequence[float] = MASSLESS
) -> tuple[Numeric, Numeric, Numeric]:
    """m_C, m_B and m_A *squared*, which means something only inside `edge_range`."""
    return masses_at_ratio(first, second, ratio_of(first, second, edge, visible), visible)


def edge_range(first: Numeric, second: Numeric, visible: Sequence[float] = MASSLESS) -> tuple[Numeric, Numeric]:
    """The paper's inequalities: the edge for infinite masses, and for a massless A."""
    largest = ratio_at_splitting(first, second, 1.0, visible)
    return edge_of(first, second, 1.0, visible), edge_of(first, second, largest, visible)


def three_body_masses(end_point: Numeric, edge: Numeric) -> tuple[Numeric, Numeric]:
    """m_C and m_A of C → A a b, from where a massless particle's rest-frame energy and the pair's mass end."""
    heavy = edge**2 / (2 * (edge - end_point))
    return heavy, heavy - edge


def signed_root(square: Numeric) -> Numeric:
    return np.sign(square) * np.sqrt(np.abs(square))
