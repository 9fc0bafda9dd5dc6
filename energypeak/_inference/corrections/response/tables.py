"""What becomes of one parton: its chance of a tagged jet at each ratio of energies, carried to other masses."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._physics.kinematics import chain_peaks
from energypeak._physics.radiation import evolution, splitting, stays_near
from energypeak._results.response import (
    CELLS,
    COARSE,
    LOG_ENERGIES,
    LOG_PTS,
    LOG_RATIOS,
    STEP,
    Reference,
    cell_of,
    tally,
)

ETA_STEP, ETA_BINS = 0.1, 50
_BORROWED = 10.0  # partons' worth that each cell takes from its neighbours in pT
_QUARKS = range(1, 6)
# A reference's weight halves at the distance where its transfer error equals the error from its size.
_BALANCE_DISTANCE, _BALANCE_EVENTS = 0.3, 50_000


def rest(by_group: Array, without: int | None) -> Array:
    """The sum over the groups of events, less one of them."""
    total: Array = by_group.sum(axis=0)
    return total if without is None else total - by_group[without]


def smoothed(counts: Array, width: float, axis: int) -> Array:
    """The faint, wide second kernel carries a ratio of such sums on to where no event reaches."""
    narrow, wide = (
        gaussian_filter1d(np.eye(counts.shape[axis]), sigma, mode="constant", truncate=12)
        for sigma in (width, 6 * width)
    )
    return np.moveaxis(np.tensordot(narrow + 1e-3 * wide, counts, (1, axis)), 0, axis)


def _between_pt_bins(position: Array) -> tuple[Array, Array]:
    """The bin below, and the share of the one above."""
    position = np.clip(position, 0, len(LOG_PTS) - 1.000001)
    return position.astype(np.intp), position % 1


class Outcomes:
    """One reference's table (decay, pT, |η|, ratio)."""

    def __init__(self, reference: Reference, chain: Chain) -> None:
        self.reference, self._chain = reference, chain
        self.peaks = np.array(chain_peaks(reference.masses, chain.emitted_masses))
        self._partons, self._jets = reference.tallies.partons.values, reference.tallies.jets.values
        self.partons = np.maximum(rest(self._partons, None), 0)[..., None]
        self._nearby = smoothed(rest(self._jets, None), 2, 1) / np.maximum(smoothed(self.partons, 2, 1), 1e-30)

    def as_learnt(self, without: int | None = None) -> Array:
        partons = np.maximum(rest(self._partons, without), 0)[..., None]
        table: Array = (rest(self._jets, without) + _BORROWED * self._nearby) / (partons + _BORROWED)
        return table

    @cached_property
    def _after_splitting(self) -> Array:
        """The table's derivative: a quark that first loses some energy meets the detector as a softer one."""
        table, count = self.as_learnt(), len(LOG_RATIOS)
        change = np.zeros_like(table)
        for steps in range(1, count):
            z = float(np.exp(-STEP * steps))
            chance = splitting(z) * z * STEP
            below, share = _between_pt_bins(np.arange(len(LOG_PTS)) - steps / COARSE)
            lower, upper, share = table[:, below, :, steps:], table[:, below + 1, :, steps:], share[:, None, None]
            change[..., :-steps] += chance * stays_near(z) * (lower + share * (upper - lower))
            change -= chance * table
        return change * np.isin(self.reference.visible, _QUARKS)[:, None, None, None]

    def at(self, masses: Sequence[float], without: int | None, radiation: float) -> Array:
        peaks = zip(self.peaks, chain_peaks(masses, self._chain.emitted_masses), strict=True)
        amounts = np.array([evolution(np.exp(LOG_PTS), self.reference.jet_radius, *pair) for pair in peaks])
        table: Array = self.as_learnt(without) + radiation * amounts[:, :, None, None] * self._after_splitting
        return table

    def offsets(self, masses: Sequence[float]) -> Array:
        """The logarithms of the peaks and of the first parent's mass, over this reference's."""
        peaks = chain_peaks(masses, self._chain.emitted_masses)
        offsets: Array = np.log(np.maximum([*peaks, masses[0]], 1e-3) / [*self.peaks, self.reference.masses[0]])
        return offsets

    def closeness(self, masses: Sequence[float]) -> float:
        reach = _BALANCE_DISTANCE**2 * _BALANCE_EVENTS / self.reference.events
        return float(1 / (1 + np.mean(self.offsets(masses) ** 2) / reach))


def combined(
    references: Sequence[Outcomes], masses: Sequence[float], without: int | None = None, radiation: float = 1.0
) -> Array:
    """The table at these masses, from all references. `radiation` scales the difference that the masses make."""
    weights = [(item.partons + 1e-3) * item.closeness(masses) for item in references]
    tables = (weight * item.at(masses, without, radiation) for weight, item in zip(weights, references, strict=True))
    table: Array = np.divide(sum(tables), sum(weights))
    return table


def by_energy(table: Array, directions: Array, visible_masses: Sequence[float]) -> Array:
    """(decay, true energy, ratio), for partons spread over (decay, true energy, |η|) as `directions` are."""
    shares = np.maximum(smoothed(directions, 3, 1), 0) + 1e-300
    shares /= shares.sum(axis=2, keepdims=True)
    eta = ETA_STEP * (np.arange(ETA_BINS) + 0.5)
    momenta = np.sqrt(np.maximum(np.exp(2 * LOG_ENERGIES) - np.square(visible_masses)[:, None], 1e-6))
    pt = momenta[:, :, None] / np.cosh(eta)
    below, above = _between_pt_bins((np.log(pt) - LOG_PTS[0]) / (COARSE * STEP))
    decay, energy, _ = np.indices(pt.shape, sparse=True)
    bins = (decay, energy, np.array([below, below + 1]), cell_of(pt, eta)[1])
    weights = tally((*pt.shape[:2], *CELLS), bins, shares * np.array([1 - above, above]))
    chances: Array = weights.reshape(*pt.shape[:2], -1) @ table.reshape(len(table), -1, len(LOG_RATIOS))
    return np.maximum(chances, 0)
