"""Four-momenta, and the relations between masses, energy peaks and the edge.

The chain is C → B b → A a b. `first` is b's rest-frame energy and `second` is a's.
Everything here works element-wise on arrays, and on complex numbers where fits differentiate it.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from energypeak._arrays import Array, Numeric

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


def delta_phi(one: Array, other: Array) -> Array:
    """|Δφ| in [0, π], for angles in [-π, π] or in [0, 2π]."""
    difference = np.abs(one - other)
    result: Array = np.minimum(difference, np.abs(2 * np.pi - difference))
    return result


def delta_r_squared(eta: Array, phi: Array, other_eta: Array, other_phi: Array) -> Array:
    d_eta, d_phi = eta - other_eta, delta_phi(phi, other_phi)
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


def edge_of(first: Numeric, second: Numeric, ratio: Numeric) -> Numeric:
    """The largest mass of the visible pair; `ratio` is m_C / m_B."""
    return 2 * np.sqrt(ratio * first * second)


def ratio_of(first: Numeric, second: Numeric, edge: Numeric) -> Numeric:
    """The inverse of `edge_of`."""
    return edge**2 / (4 * first * second)


def observables_of(heavy: Numeric, middle: Numeric, light: Numeric) -> tuple[Numeric, Numeric, Numeric]:
    """The first peak, the second peak and the edge."""
    first, second = rest_energy(heavy, middle), rest_energy(middle, light)
    return first, second, edge_of(first, second, heavy / middle)


def masses_of(first: Numeric, second: Numeric, edge: Numeric) -> tuple[Numeric, Numeric, Numeric]:
    """m_C, m_B and m_A *squared*, which means something only inside `edge_range`."""
    ratio = ratio_of(first, second, edge)
    heavy = 2 * first / (1 - 1 / ratio**2)
    return heavy, heavy / ratio, partner_mass_squared(heavy / ratio, second)


def edge_range(first: Numeric, second: Numeric) -> tuple[Numeric, Numeric]:
    """The paper's inequalities: the edge for infinite masses, and for a massless A."""
    middle = parent_mass(second, 0.0)
    return edge_of(first, second, 1.0), edge_of(first, second, parent_mass(first, middle) / middle)


def signed_root(square: Numeric) -> Numeric:
    return np.sign(square) * np.sqrt(np.abs(square))
