"""From peaks and an edge to masses, in the paper's five ways, with propagated errors.

Observables are rows of the peaks in chain order, then the edge (NaN if there is none). At a lepton collider, the
parent's mass stands in the edge's place.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array, Numeric, errors_of
from energypeak._config.chain import Chain
from energypeak._physics.kinematics import (
    chain_peaks,
    edge_range,
    energy_and_momentum,
    masses_of,
    observables_of,
    parent_mass,
    partner_mass_squared,
    scale_of,
    scale_product,
    signed_root,
    three_body_masses,
)

WAYS = {
    "edge": "(1) two peaks and the edge",
    "massless": "(2) two peaks, last particle massless",
    "massless_edge": "(3) second peak and edge, last particle massless",
    "signed": "(4) signed estimate of the last mass, from (2) and the edge",
    "known": "(5) peaks and one known mass",
}


@dataclass(frozen=True)
class Solved:
    """Masses (row, particle) of the particles that a way measures."""

    particles: tuple[str, ...]
    assumed: Mapping[str, float]
    values: Array
    covariance: Array
    physical: Array

    @property
    def errors(self) -> Array:
        return errors_of(self.covariance)


def available_ways(chain: Chain, has_edge: bool) -> list[str]:
    usable = {"edge": chain.has_edge and has_edge, "massless": chain.is_cascade, "known": bool(chain.known)}
    return [way for way in WAYS if usable.get(way, chain.is_cascade and has_edge)]


def true_observables(masses: Sequence[float], chain: Chain) -> list[float]:
    """The peaks, then the edge if the chain has one. A three-body decay's "peak" is its largest rest-frame energy."""
    if chain.is_cascade:
        heavy, middle, light = masses
        return [float(value) for value in observables_of(heavy, middle, light, chain.emitted_masses)]
    return [*chain_peaks(masses, chain.emitted_masses), *([masses[0] - masses[1]] if chain.has_edge else [])]


def allowed_edges(peaks: Sequence[Numeric], chain: Chain) -> tuple[Numeric, Numeric]:
    """The edge for infinite masses, and for a massless last particle."""
    return edge_range(peaks[0], peaks[1], chain.emitted_masses) if chain.is_cascade else (peaks[0], 2 * peaks[0])


def assumed_by(way: str, chain: Chain) -> Mapping[str, float]:
    return chain.known if way == "known" else {chain.particles[-1]: 0.0} if way.startswith("massless") else {}


def _stepwise(observables: Array, chain: Chain, known: Mapping[str, float]) -> list[Array]:
    """Squared masses, up and down the chain from the known one."""
    ((name, mass),) = known.items()
    start, visible = chain.particles.index(name), chain.emitted_masses
    squares = {start: np.full(len(observables), mass**2)}
    for step in reversed(range(start)):
        squares[step] = parent_mass(observables[:, step], np.sqrt(squares[step + 1]), visible[step]) ** 2
    for step in range(start, len(visible)):
        squares[step + 1] = partner_mass_squared(np.sqrt(squares[step]), observables[:, step], visible[step])
    return [squares[index] for index in sorted(squares) if index != start]


def _squares(way: str, observables: Array, chain: Chain) -> list[Array]:
    if chain.collision_energy:
        peak, parent = observables.T
        return [parent**2, partner_mass_squared(parent, peak, chain.emitted_masses[0])]
    if way == "known":
        return _stepwise(observables, chain, chain.known)
    if not chain.is_cascade:
        return [mass * np.abs(mass) for mass in three_body_masses(*observables.T)]
    (first, second, edge), visible = observables.T, chain.emitted_masses
    if way == "edge":
        heavy, middle, light_squared = masses_of(first, second, edge, visible)
        return [heavy**2, middle**2, light_squared]
    heavy_squared, middle_squared = _stepwise(observables, chain, {chain.particles[-1]: 0.0})
    if way == "massless":
        return [heavy_squared, middle_squared]
    # Given one visible particle's energy in B's frame, the edge gives the other's.
    middle, product = np.sqrt(middle_squared), scale_product(edge, visible)
    if way == "massless_edge":
        of_first = energy_and_momentum(product / scale_of(second, visible[1]), visible[0])[0]
        return [middle_squared + visible[0] ** 2 + 2 * middle * of_first, middle_squared]
    of_first = (heavy_squared - middle_squared - visible[0] ** 2) / (2 * middle)
    of_second = energy_and_momentum(product / scale_of(of_first, visible[0]), visible[1])[0]
    return [partner_mass_squared(middle, of_second, visible[1])]


def propagate(function: Callable[[Array], Array], values: Array, covariance: Array) -> tuple[Array, Array]:
    """A function of rows, and its covariance to first order. Inputs that are NaN must not be used by it."""
    with np.errstate(all="ignore"):
        steps = 1e-6 * np.nan_to_num(values, nan=1.0)
        shifts = [steps * axis for axis in np.eye(values.shape[1])]
        jacobian = np.stack([function(values + shift) - function(values - shift) for shift in shifts], axis=2)
        jacobian /= 2 * steps[:, None, :]
        return function(values), jacobian @ np.nan_to_num(covariance) @ jacobian.transpose(0, 2, 1)


def solve(way: str, observables: Array, covariance: Array, chain: Chain) -> Solved:
    assumed = assumed_by(way, chain)
    if way == "none":
        rows = len(observables)
        return Solved((), assumed, np.empty((rows, 0)), np.empty((rows, 0, 0)), np.ones(rows, dtype=bool))
    particles = chain.particles[-1:] if way == "signed" else tuple(p for p in chain.particles if p not in assumed)
    squares, square_covariance = propagate(
        lambda row: np.column_stack(_squares(way, row, chain)), observables, covariance
    )
    physical = np.asarray((np.isfinite(squares) if way == "signed" else squares >= 0).all(axis=1))
    with np.errstate(all="ignore"):
        physical &= ~(observables[:, :-1] < chain.emitted_masses).any(axis=1)
        if way == "edge":
            physical &= observables[:, -1] > allowed_edges(list(observables.T[:-1]), chain)[0]
        slope = 1 / (2 * np.sqrt(np.abs(squares)))
        # The root's slope diverges at zero, so a mass within its error of zero takes the root of that range.
        spread = errors_of(square_covariance)
        secant = (signed_root(squares + spread) - signed_root(squares - spread)) / (2 * spread)
        slope = np.where(np.abs(squares) < spread, secant, slope)
        return Solved(
            particles,
            assumed,
            signed_root(squares),
            square_covariance * slope[:, :, None] * slope[:, None, :],
            physical,
        )
