"""What is histogrammed of the selected events besides their energies: pair masses, sums, and true spectra."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain, Visible
from energypeak._physics.kinematics import invariant_mass
from energypeak.processors._selection.particles import SelectedParticles
from energypeak.processors._selection.seen import Seen
from energypeak.processors._selection.tallies import Entries

# The ways to pair four particles. They are in order of pT, so the first is the paper's: hardest with softest.
_PAIRINGS = (((0, 3), (1, 2)), ((0, 2), (1, 3)), ((0, 1), (2, 3)))
_ONLY_PAIRING = ((0, 1),)


def energies_by_decay(bjets: SelectedParticles, origin: Array) -> Iterator[tuple[str, Entries]]:
    """The true spectra of the two decays. `origin` is 10 × chain + step, for every jet of the collection."""
    if not len(bjets.pt):
        return
    places = bjets.own_part(origin)
    steps = places - 10 * _chain_of(places)  # NumPy's % is ten times slower
    for step in (1, 2):
        yield f"energy_step{step}", bjets.entries(bjets.energy, np.flatnonzero(steps == step))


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
        if list(self.hardest) != ["bjet"] or len(self._momenta) != 4:
            return
        first, second, third, fourth = self._momenta
        px, py, pz, energy = first + second + third + fourth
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

    def correct_pair_masses(self, origin: Array) -> Iterator[tuple[str, Entries]]:
        """The paper's pair masses, in the events where each of its pairs of b jets truly comes from one chain."""
        if list(self.hardest) != ["bjet"]:
            return
        places = self._particles("bjet").own_part(origin)
        chains = _chain_of(places).take(self.hardest["bjet"])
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
        """For each particle, kind by kind and hardest first, its (component, event) four-momentum."""
        momenta = []
        for kind, ranked in self.hardest.items():
            momenta += self._particles(kind).momenta(ranked)
        return momenta

    @cached_property
    def _masses(self) -> Array:
        """(pairing, pair, event), in GeV."""
        return np.array([[self._mass_of(*pair) for pair in pairing] for pairing in self._pairings])

    def _mass_of(self, one: int, other: int) -> Array:
        together = self._momenta[one] + self._momenta[other]
        return invariant_mass(*together)


def _chain_of(origin: Array) -> Array:
    """Which of its event's chains a jet comes from, counting from 1; 0 for none."""
    return origin // 10


def entries(seen: Seen, events: Array, chain: Chain, origin: None, *, sums: bool) -> list[tuple[str, Array, Array]]:
    """`partons.observed_values`, as the check of the decay takes it."""
    from energypeak.processors._selection.partons import observed_values

    return [(name, values, np.arange(len(events))) for name, values in observed_values(seen, events, chain).items()]
