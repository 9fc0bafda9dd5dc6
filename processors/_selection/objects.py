"""Jets and leptons as the flat columns and offsets of an awkward array.

Events with the same number of objects are handled together as regular (slot, event) arrays,
which is several times faster than jagged combinations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._physics.kinematics import energy, to_cartesian, to_collider


def packed_lists(jagged: ak.Array) -> Any:
    """The layout with offsets that start at 0. What uproot returns is so already, and is not copied."""
    layout = jagged.layout
    if isinstance(layout, ak.contents.ListOffsetArray) and layout.offsets[0] == 0:
        return layout
    return ak.to_packed(ak.fill_none(jagged, [], axis=0)).layout.to_ListOffsetArray64(True)


def flat_values(jagged: ak.Array) -> Array:
    """The numbers of all the lists in a row; a masked array if they may be None."""
    packed = packed_lists(jagged)
    values: Array = ak.to_numpy(packed.content[: packed.offsets[-1]])
    return values


def wrapped(phi: Array) -> Array:
    """Angles that lie within one turn already are left as they are."""
    return np.arctan2(np.sin(phi), np.cos(phi)) if len(phi) and not -3.2 < phi.min() <= phi.max() < 6.3 else phi


@dataclass(frozen=True)
class Lists:
    """Which objects belong to each event. `index` picks them from the flat columns; None means all."""

    offsets: Array
    index: Array | None = None
    _latest: list[Any] = field(default_factory=list, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, jagged: ak.Array) -> "Lists":
        return cls(np.asarray(packed_lists(jagged).offsets))

    @cached_property
    def counts(self) -> Array:
        return np.diff(self.offsets)

    def owners(self) -> Array:
        """The event of each object."""
        return np.repeat(np.arange(len(self.offsets) - 1), self.counts)

    def of_events(self, events: Array) -> Array:
        """The objects that belong to any of these events."""
        wanted = np.zeros(len(self.offsets) - 1, dtype=bool)
        wanted[events] = True
        return np.flatnonzero(np.repeat(wanted, self.counts))

    def count(self, mask: Array) -> Array:
        return np.diff(self._offsets_after(mask))

    def where(self, mask: Array) -> "Lists":
        return Lists(self._offsets_after(mask), np.flatnonzero(mask))

    def _offsets_after(self, mask: Array) -> Array:
        running = np.zeros(len(mask) + 1, dtype=np.int32)
        running[1:] = mask
        return np.cumsum(running, out=running).take(self.offsets)

    def regular(self, events: Array) -> list[tuple[Array, Array]]:
        """For each multiplicity above zero: positions in `events`, and a (slot, event) array of objects.

        Every histogram asks about the same selected events, so the latest answer is kept. Do not write to it.
        """
        if not (self._latest and self._latest[0] is events):
            self._latest[:] = events, list(self._by_multiplicity(events))
        return list(self._latest[1])

    def _by_multiplicity(self, events: Array) -> Iterator[tuple[Array, Array]]:
        starts = self.offsets.take(events)
        counts = self.offsets[1:].take(events) - starts
        for count in np.flatnonzero(np.bincount(counts, minlength=1)[1:]) + 1:
            positions = np.flatnonzero(counts == count)
            slots = starts.take(positions) + np.arange(count)[:, None]
            yield positions, slots if self.index is None else self.index.take(slots)


@dataclass(frozen=True)
class Objects:
    """An object that has been merged into another keeps its place, with pT = 0."""

    lists: Lists
    pt: Array
    eta: Array
    phi: Array
    mass: Array

    @classmethod
    def none(cls, events: int) -> "Objects":
        return cls(Lists(np.zeros(events + 1, dtype=np.int64)), *np.zeros((4, 0), dtype=np.float32))

    @classmethod
    def tidied(cls, lists: Lists, pt: Array, eta: Array, phi: Array, mass: Array) -> "Objects":
        """With φ within one turn, and without the slightly negative masses that rounding leaves."""
        return cls(lists, pt, eta, wrapped(phi), np.maximum(mass, 0))

    def copy(self) -> "Objects":
        return replace(self, pt=self.pt.copy(), eta=self.eta.copy(), phi=self.phi.copy(), mass=self.mass.copy())

    def scaled(self, factor: Array | float) -> "Objects":
        return replace(self, pt=self.pt * factor, mass=self.mass * factor)

    def seen(self, min_pt: float, max_eta: float) -> Array:
        mask: Array = (self.pt > min_pt) & (np.abs(self.eta) < max_eta)
        return mask

    def energy(self, index: Array) -> Array:
        return energy(*(column.take(index).astype(float) for column in (self.pt, self.eta, self.mass)))

    def momentum(self, index: Array) -> Array:
        """(px, py, pz, E) along the first axis."""
        return np.array(to_cartesian(*(column.take(index) for column in (self.pt, self.eta, self.phi, self.mass))))

    def set_momentum(self, index: Array, momentum: Array) -> None:
        self.pt[index], self.eta[index], self.phi[index], self.mass[index] = to_collider(*momentum)

    def transverse_sum(self, factor: Array | float) -> Array:
        """Σ factor × (px + i py) in each event."""
        owners, pt, events = self.lists.owners(), self.pt * factor, len(self.lists.offsets) - 1
        px, py = (np.bincount(owners, pt * project(self.phi), events) for project in (np.cos, np.sin))
        total: Array = px + 1j * py
        return total
