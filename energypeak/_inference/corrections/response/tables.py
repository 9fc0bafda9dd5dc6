"""A jet table gives a parton's chance of a tagged jet, at each ratio of the jet's energy to its own.

It is learnt from a reference sample, and carried to other masses by the change in the parton's radiation.
"""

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

ETA_STEP = 0.1
ETA_BINS = 50
_BORROWED = 10.0  # partons' worth that each cell takes from its neighbours in pT
_QUARKS = range(1, 6)  # PDG codes
# A reference's weight halves at the distance where its transfer error equals the error from its size.
_BALANCE_DISTANCE = 0.3
_BALANCE_EVENTS = 50_000


def summed_groups(by_group: Array, without: int | None) -> Array:
    """The sum over the groups of events, less one of them."""
    total: Array = by_group.sum(axis=0)
    return total if without is None else total - by_group[without]


def smoothed(counts: Array, width: float, axis: int) -> Array:
    """Counts smoothed over `width` bins. A faint, wide tail carries a ratio of them on to where no event reaches."""
    identity = np.eye(counts.shape[axis])
    narrow = gaussian_filter1d(identity, width, mode="constant", truncate=12)
    wide = gaussian_filter1d(identity, 6 * width, mode="constant", truncate=12)
    return np.moveaxis(np.tensordot(narrow + 1e-3 * wide, counts, (1, axis)), 0, axis)


def _between_pt_bins(position: Array) -> tuple[Array, Array]:
    """For a linear interpolation at a position that counts bins: the bin below, and the share of the one above."""
    position = np.clip(position, 0, len(LOG_PTS) - 1.000001)
    return position.astype(np.intp), position % 1


class JetTable:
    """A jet table holds the chances (decay, pT, |η|, ratio) that one reference sample shows."""

    def __init__(self, reference: Reference, chain: Chain) -> None:
        self.reference = reference
        self._chain = chain
        self.peaks = np.array(chain_peaks(reference.masses, chain.emitted_masses))  # (decay), in GeV
        self._partons = reference.tallies.partons.values
        self._jets = reference.tallies.jets.values
        self.partons = self._parton_counts(None)
        nearby_jets = smoothed(summed_groups(self._jets, None), width=2, axis=1)
        nearby_partons = smoothed(self.partons, width=2, axis=1)
        self._nearby = nearby_jets / np.maximum(nearby_partons, 1e-30)

    def _parton_counts(self, without: int | None) -> Array:
        counts: Array = np.maximum(summed_groups(self._partons, without), 0)
        return counts[..., None]

    def as_learnt(self, without: int | None = None) -> Array:
        """The chances at the reference's own masses, from all groups of its events but `without`."""
        jets = summed_groups(self._jets, without) + _BORROWED * self._nearby
        table: Array = jets / (self._parton_counts(without) + _BORROWED)
        return table

    @cached_property
    def _after_splitting(self) -> Array:
        """The table's derivative: a quark that first loses some energy meets the detector as a softer one."""
        table = self.as_learnt()
        change = np.zeros_like(table)
        for steps in range(1, len(LOG_RATIOS)):
            z = float(np.exp(-STEP * steps))  # the share of its energy that the quark keeps
            chance = splitting(z) * z * STEP
            below, share = _between_pt_bins(np.arange(len(LOG_PTS)) - steps / COARSE)
            lower = table[:, below, :, steps:]
            upper = table[:, below + 1, :, steps:]
            softer = lower + share[:, None, None] * (upper - lower)
            change[..., :-steps] += chance * stays_near(z) * softer
            change -= chance * table
        is_quark = np.isin(self.reference.visible, _QUARKS)
        return change * is_quark[:, None, None, None]

    def at(self, masses: Sequence[float], without: int | None, radiation: float) -> Array:
        """The chances at other masses, to first order in the change of the radiation."""
        pairs = zip(self.peaks, chain_peaks(masses, self._chain.emitted_masses), strict=True)
        amounts = np.array([evolution(np.exp(LOG_PTS), self.reference.jet_radius, own, new) for own, new in pairs])
        table: Array = self.as_learnt(without) + radiation * amounts[:, :, None, None] * self._after_splitting
        return table

    def offsets(self, masses: Sequence[float]) -> Array:
        """The logarithms of the peaks and of the first parent's mass, over this reference's."""
        peaks = chain_peaks(masses, self._chain.emitted_masses)
        scales = np.maximum([*peaks, masses[0]], 1e-3)
        offsets: Array = np.log(scales / [*self.peaks, self.reference.masses[0]])
        return offsets

    def closeness(self, masses: Sequence[float]) -> float:
        """This reference's weight at these masses, which is 1 at its own."""
        reach = _BALANCE_DISTANCE**2 * _BALANCE_EVENTS / self.reference.events
        return float(1 / (1 + np.mean(self.offsets(masses) ** 2) / reach))


def combined(
    tables: Sequence[JetTable], masses: Sequence[float], without: int | None = None, radiation: float = 1.0
) -> Array:
    """The chances at these masses, from all references. `radiation` scales the difference that the masses make."""
    weights = [(table.partons + 1e-3) * table.closeness(masses) for table in tables]
    weighted = [weight * table.at(masses, without, radiation) for weight, table in zip(weights, tables, strict=True)]
    chances: Array = np.divide(sum(weighted), sum(weights))
    return chances


def by_direction(table: Array, etas: Array) -> Array:
    """One decay's chances (pT, |η|, ratio), for massless partons at each of these |η|: (|η|, true energy, ratio)."""
    pt = np.exp(LOG_ENERGIES) / np.cosh(etas)[:, None]
    below, share_above = _between_pt_bins((np.log(pt) - LOG_PTS[0]) / (COARSE * STEP))
    eta_cell = cell_of(pt, etas[:, None])[1]
    lower = table[below, eta_cell]
    upper = table[below + 1, eta_cell]
    chances: Array = np.maximum(lower + share_above[..., None] * (upper - lower), 0)
    return chances


def by_energy(table: Array, directions: Array, visible_masses: Sequence[float]) -> Array:
    """The chances (decay, true energy, ratio), for partons spread as `directions` (decay, true energy, |η|) are."""
    shares = np.maximum(smoothed(directions, width=3, axis=1), 0) + 1e-300
    shares /= shares.sum(axis=2, keepdims=True)
    eta = ETA_STEP * (np.arange(ETA_BINS) + 0.5)
    momenta = np.sqrt(np.maximum(np.exp(2 * LOG_ENERGIES) - np.square(visible_masses)[:, None], 1e-6))
    pt = momenta[:, :, None] / np.cosh(eta)

    # Each energy and direction is shared between the two cells of the table that lie around its pT.
    below, share_above = _between_pt_bins((np.log(pt) - LOG_PTS[0]) / (COARSE * STEP))
    decay, energy, _ = np.indices(pt.shape, sparse=True)
    cells = (decay, energy, np.array([below, below + 1]), cell_of(pt, eta)[1])
    weights = tally((*pt.shape[:2], *CELLS), cells, shares * np.array([1 - share_above, share_above]))
    chances: Array = weights.reshape(*pt.shape[:2], -1) @ table.reshape(len(table), -1, len(LOG_RATIOS))
    return np.maximum(chances, 0)
