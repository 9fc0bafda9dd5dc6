"""The particles of one kind in the selected events, copied out of their collection."""

from functools import cached_property

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Visible
from energypeak._physics.kinematics import energy, to_cartesian
from energypeak.processors._selection.compiling import kernel
from energypeak.processors._selection.seen import Seen
from energypeak.processors._selection.tallies import Entries


class SelectedParticles:
    """The seen particles of one kind in the selected events, event by event and hardest first.

    Each quantity has one value for each of them, in GeV and radians.
    """

    def __init__(self, seen: Seen, kind: Visible, events: Array) -> None:
        objects, lists = seen.of_kind(kind)
        self._offsets, self._positions, self._places = _hardest_first(events, lists.offsets, lists.members, objects.pt)
        self.pt, self.eta, self.phi, self.mass = _picked(
            self._places, objects.pt, objects.eta, objects.phi, objects.mass
        )

    @cached_property
    def counts(self) -> Array:
        """Their number in each selected event."""
        return np.diff(self._offsets)

    @cached_property
    def energy(self) -> Array:
        """In double precision."""
        return energy(self.pt, self.eta.astype(float), self.mass.astype(float))

    def own_part(self, column: Array) -> Array:
        """Their values, out of a column of their whole collection."""
        return column.take(self._places)

    def entries(self, values: Array) -> Entries:
        """One value for each of them, as the entries of a histogram."""
        return Entries(values, self._positions)

    def hardest(self, number: int, positions: Array) -> Array:
        """(rank, event): the first `number` of them, in the selected events at these positions."""
        ranked: Array = self._offsets.take(positions) + np.arange(number)[:, None]
        return ranked

    def momenta(self, ranked: Array) -> tuple[Array, ...]:
        """(px, py, pz, E) of what `hardest` returns, each (rank, event) and in the precision of the columns."""
        columns = _picked(ranked.ravel(), self.pt, self.eta, self.phi, self.mass)
        return tuple(component.reshape(ranked.shape) for component in to_cartesian(*columns))


@kernel(patience=80_000)
def _hardest_first(events: Array, offsets: Array, members: Array, pt: Array) -> tuple[Array, Array, Array]:
    """The offsets of these events alone; and each particle's event, as a position, and place in the collection."""
    new_offsets = np.empty(len(events) + 1, np.int64)
    total = 0
    for position in range(len(events)):
        new_offsets[position] = total
        total += offsets[events[position] + 1] - offsets[events[position]]
    new_offsets[len(events)] = total

    # An insertion sort, which has little to do since most files are in order. Of equal pT, the earlier stays first.
    positions = np.empty(total, np.int64)
    places = np.empty(total, np.int64)
    filled = 0
    for position in range(len(events)):
        first = filled
        for slot in range(offsets[events[position]], offsets[events[position] + 1]):
            particle = members[slot]
            rank = filled
            while rank > first and pt[places[rank - 1]] < pt[particle]:
                places[rank] = places[rank - 1]
                rank -= 1
            places[rank] = particle
            positions[filled] = position
            filled += 1
    return new_offsets, positions, places


@kernel(patience=150_000)
def _picked(places: Array, pt: Array, eta: Array, phi: Array, mass: Array) -> tuple[Array, Array, Array, Array]:
    """The four columns at these places, in one pass."""
    new_pt = np.empty(len(places), pt.dtype)
    new_eta = np.empty(len(places), eta.dtype)
    new_phi = np.empty(len(places), phi.dtype)
    new_mass = np.empty(len(places), mass.dtype)
    for entry in range(len(places)):
        place = np.uint64(places[entry])
        new_pt[entry] = pt[place]
        new_eta[entry] = eta[place]
        new_phi[entry] = phi[place]
        new_mass[entry] = mass[place]
    return new_pt, new_eta, new_phi, new_mass
