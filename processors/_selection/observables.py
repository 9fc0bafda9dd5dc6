"""What is histogrammed of the selected events besides their energies: pair masses and sums."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain, Visible
from energypeak._physics.kinematics import invariant_mass
from energypeak.processors._selection.compiling import kernel
from energypeak.processors._selection.particles import SelectedParticles
from energypeak.processors._selection.seen import Seen
from energypeak.processors._selection.tallies import Entries

# The ways to pair four particles. They are in order of pT, so the first is the paper's: hardest with softest.
_PAIRINGS = (((0, 3), (1, 2)), ((0, 2), (1, 3)), ((0, 1), (2, 3)))
_ONLY_PAIRING = ((0, 1),)


class JetOrigins(NamedTuple):
    """For each selected b jet, which of its event's chains it comes from, and which decay of that chain.

    Both count from 1, and are 0 for a jet from elsewhere.
    """

    chain: Array
    step: Array

    @classmethod
    def of(cls, bjets: SelectedParticles, origin: Array) -> "JetOrigins":
        """`origin` is 10 × chain + step, for every jet of the collection."""
        places = bjets.own_part(origin)
        chain = places // 10
        return cls(chain, places - 10 * chain)  # NumPy's % is ten times slower


class DecayProducts:
    """The hardest particles of each kind, as many as an event's chains emit, in the selected events that have them."""

    def __init__(self, particles: Callable[[Visible], SelectedParticles], chain: Chain) -> None:
        self._particles = particles
        self._parents = chain.parents
        needed = Counter(chain.emitted * chain.parents)
        has_enough = [particles(kind).counts >= number for kind, number in needed.items()]
        self.positions = np.flatnonzero(np.all(has_enough, axis=0))  # among the selected events
        self.hardest = {kind: particles(kind).hardest(number, self.positions) for kind, number in needed.items()}

    def pair_masses(self) -> Iterator[tuple[str, Entries]]:
        yield "dijet_mass", Entries.from_columns(self._masses[0], self.positions)
        # One pairing is right, and neither of its masses exceeds the edge.
        heavier_pair = self._masses.max(axis=1)
        yield "edge_mass", Entries(heavier_pair.min(axis=0), self.positions)

    def sums_of_four_bjets(self, seen: Seen, selected_events: Array) -> Iterator[tuple[str, Entries]]:
        """What the check of the assumed decay compares. Other decays have none of these."""
        if list(self.hardest) != ["bjet"] or len(self.hardest["bjet"]) != 4:
            return
        px, py, pz, energy = (component.sum(axis=0) for component in self._momenta)
        events = selected_events.take(self.positions)
        met = seen.met.pt.take(events)
        met_phi = seen.met.phi.take(events)
        total_px = px + met * np.cos(met_phi)
        total_py = py + met * np.sin(met_phi)
        bjet_pt = self._particles("bjet").pt.take(self.hardest["bjet"])

        yield "summed_pt", Entries(bjet_pt.sum(axis=0), self.positions)
        yield "visible_mass", Entries(invariant_mass(px, py, pz, energy), self.positions)
        yield "visible_pt", Entries(np.sqrt(px**2 + py**2), self.positions)
        yield "recoil", Entries(np.sqrt(total_px**2 + total_py**2), self.positions)

    def correct_pair_masses(self, truth: JetOrigins) -> Iterator[tuple[str, Entries]]:
        """The paper's pair masses, in the events where each of its pairs of b jets truly comes from one chain."""
        if list(self.hardest) != ["bjet"]:
            return
        chains = truth.chain.take(self.hardest["bjet"])
        is_correct = np.ones(len(self.positions), dtype=bool)
        for one, other in self._pairings[0]:
            is_correct &= (chains[one] == chains[other]) & (chains[one] > 0)
        correct = np.flatnonzero(is_correct)
        masses = self._masses[0].take(correct, axis=1)
        yield "dijet_mass_correct", Entries.from_columns(masses, self.positions.take(correct))

    @property
    def _pairings(self) -> tuple[tuple[tuple[int, int], ...], ...]:
        if self._parents == 1:
            return (_ONLY_PAIRING,)
        # With two kinds of particle, the last pairing would join two of one kind.
        return _PAIRINGS if len(self.hardest) == 1 else _PAIRINGS[:2]

    @cached_property
    def _momenta(self) -> list[Array]:
        """(px, py, pz, E), each (particle, event) and of one precision. The particles are in the order of `hardest`."""
        by_kind = [self._particles(kind).momenta(ranked) for kind, ranked in self.hardest.items()]
        components = by_kind[0] if len(by_kind) == 1 else [np.concatenate(part) for part in zip(*by_kind, strict=True)]
        precision = np.result_type(*components)
        return [component.astype(precision, copy=False) for component in components]

    @cached_property
    def _masses(self) -> Array:
        """(pairing, pair, event), in GeV."""
        pairings = np.array(self._pairings)
        masses = _masses_of_pairs(self.positions, pairings.reshape(-1, 2), *self._momenta)
        return masses.reshape(*pairings.shape[:2], len(self.positions))


@kernel(patience=15_000, calls=[invariant_mass])
def _masses_of_pairs(events: Array, pairs: Array, px: Array, py: Array, pz: Array, energy: Array) -> Array:
    """(pair, event), from (particle, event) components. It works in their precision, since no constant enters."""
    masses = np.empty((len(pairs), len(events)), px.dtype)
    for pair in range(len(pairs)):
        one = pairs[pair, 0]
        other = pairs[pair, 1]
        for event in range(len(events)):
            masses[pair, event] = invariant_mass(
                px[one, event] + px[other, event],
                py[one, event] + py[other, event],
                pz[one, event] + pz[other, event],
                energy[one, event] + energy[other, event],
            )
    return masses
