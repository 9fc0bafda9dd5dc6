"""Jets, leptons and other particles are held as the flat columns and the offsets of an awkward array.

An object is known by its place in the flat columns, and an event by its place in the chunk.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._physics.kinematics import energy, to_cartesian, to_collider
from energypeak.processors._selection.compiling import kernel


def packed_lists(jagged: ak.Array) -> Any:
    """The layout with offsets that start at 0. What uproot returns is so already, and is not copied."""
    layout = jagged.layout
    if isinstance(layout, ak.contents.ListOffsetArray) and layout.offsets[0] == 0:
        return layout
    without_none = ak.fill_none(jagged, [], axis=0)
    return ak.to_packed(without_none).layout.to_ListOffsetArray64(True)


def flat_values(jagged: ak.Array) -> Array:
    """The numbers of all the lists in a row; a masked array if they may be None."""
    packed = packed_lists(jagged)
    values: Array = ak.to_numpy(packed.content[: packed.offsets[-1]])
    return values


def wrapped(phi: Array) -> Array:
    """Azimuths within one turn. Those that all lie in [−π, π] or [0, 2π] already are left as they are."""
    if not len(phi) or -3.2 < phi.min() <= phi.max() < 6.3:
        return phi
    within_a_turn: Array = np.arctan2(np.sin(phi), np.cos(phi))
    return within_a_turn


@dataclass(frozen=True)
class Lists:
    """A list of objects for each event.

    Those of an event are `members[offsets[event] : offsets[event + 1]]`. `index` is None if every object is listed.
    """

    offsets: Array
    index: Array | None = None

    @classmethod
    def of(cls, jagged: ak.Array) -> "Lists":
        return cls(np.asarray(packed_lists(jagged).offsets))

    @cached_property
    def counts(self) -> Array:
        """The number of objects in each event."""
        return np.diff(self.offsets)

    @cached_property
    def members(self) -> Array:
        """The listed objects of all events in a row."""
        return np.arange(self.offsets[-1]) if self.index is None else self.index

    def owners(self) -> Array:
        """The event of each listed object."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def where(self, mask: Array) -> "Lists":
        """Of lists that hold every object, those objects for which `mask` is true."""
        if len(mask) != self.offsets[-1]:
            raise ValueError(f"a mask of {len(mask)} values does not fit {self.offsets[-1]} objects")
        return Lists(*_lists_where(mask, self.offsets))

    def count(self, mask: Array) -> Array:
        """In each event, the number of objects for which `mask` is true."""
        return self.where(mask).counts

    def regular(self, events: Array) -> Iterator[tuple[Array, Array]]:
        """For each multiplicity above zero: the positions in `events` that have it, and their (slot, event) objects."""
        starts = self.offsets.take(events)
        counts = self.counts.take(events)
        for count in np.unique(counts[counts > 0]):
            positions = np.flatnonzero(counts == count)
            slots = starts.take(positions) + np.arange(count)[:, None]
            yield positions, self.members.take(slots)


@kernel(patience=1_000_000)
def _lists_where(mask: Array, offsets: Array) -> tuple[Array, Array]:
    """The offsets and the index of the objects that are kept."""
    kept = np.empty(len(mask), np.int64)
    kept_before = np.empty(len(mask) + 1, np.int64)
    total = 0
    for item in range(len(mask)):
        kept_before[item] = total
        kept[total] = item  # the next one overwrites it unless it is kept, which spares a branch
        total += 1 if mask[item] else 0
    kept_before[len(mask)] = total

    new_offsets = np.empty(len(offsets), np.int64)
    for event in range(len(offsets)):
        new_offsets[event] = kept_before[offsets[event]]
    return new_offsets, kept[:total]


@dataclass(frozen=True)
class ObjectColumns:
    """The particles of one collection, with one value for each in every column, in GeV and radians.

    An object that has been merged into another, or dropped, keeps its place with pT = 0.
    """

    lists: Lists
    pt: Array
    eta: Array
    phi: Array
    mass: Array

    @classmethod
    def none(cls, events: int) -> "ObjectColumns":
        """A collection that is empty in each of so many events."""
        empty_lists = Lists(np.zeros(events + 1, dtype=np.int64))
        return cls(empty_lists, *np.zeros((4, 0), dtype=np.float32))

    @classmethod
    def tidied(cls, lists: Lists, pt: Array, eta: Array, phi: Array, mass: Array) -> "ObjectColumns":
        """With φ within one turn, and without the slightly negative masses that rounding leaves."""
        return cls(lists, pt, eta, wrapped(phi), np.maximum(mass, 0))

    def copy(self) -> "ObjectColumns":
        return replace(self, pt=self.pt.copy(), eta=self.eta.copy(), phi=self.phi.copy(), mass=self.mass.copy())

    def scaled(self, factor: Array | float) -> "ObjectColumns":
        """With each four-momentum multiplied by a factor."""
        return replace(self, pt=self.pt * factor, mass=self.mass * factor)

    def present(self) -> Array:
        """Which objects have been neither merged away nor dropped."""
        return self.pt > 0

    def seen(self, min_pt: float, max_eta: float) -> Array:
        """Which objects are hard and central enough."""
        mask: Array = (self.pt > min_pt) & (np.abs(self.eta) < max_eta)
        return mask

    def energy(self, index: Array) -> Array:
        """The energies of these objects, in double precision."""
        pt = self.pt.take(index).astype(float)
        eta = self.eta.take(index).astype(float)
        mass = self.mass.take(index).astype(float)
        return energy(pt, eta, mass)

    def momentum(self, index: Array) -> Array:
        """The four-momenta of these objects, with (px, py, pz, E) along a new first axis."""
        columns = (column.take(index) for column in (self.pt, self.eta, self.phi, self.mass))
        return np.array(to_cartesian(*columns))

    def set_momentum(self, index: Array, momentum: Array) -> None:
        """Change these objects in place."""
        self.pt[index], self.eta[index], self.phi[index], self.mass[index] = to_collider(*momentum)

    def drop(self, which: Array) -> None:
        """Remove these objects in place. `which` is an index or a mask."""
        self.pt[which] = 0

    def transverse_sum(self, factor: Array | float) -> Array:
        """Σ factor × (px + i py) in each event."""
        owners = self.lists.owners()
        events = len(self.lists.counts)
        pt = self.pt * factor
        px = np.bincount(owners, pt * np.cos(self.phi), events)
        py = np.bincount(owners, pt * np.sin(self.phi), events)
        total: Array = px + 1j * py
        return total
