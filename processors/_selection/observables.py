"""What is histogrammed for the selected events: energies, and the masses of pairs."""

from collections.abc import Iterator

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import SPECTRUM_OF, Chain, Visible
from energypeak._physics.kinematics import invariant_mass
from energypeak.processors._selection.cuts import Seen

# Name, values, and for each column of values its position among the selected events.
Entries = tuple[str, Array, Array]
# Slots are in order of pT, so the first is the paper's pairing: hardest with softest.
_PAIRINGS = (((0, 3), (1, 2)), ((0, 2), (1, 3)), ((0, 1), (2, 3)))


def _kinds(chain: Chain) -> list[Visible]:
    return list(dict.fromkeys(("bjet", *chain.emitted)))


def histogram_names(chain: Chain) -> list[str]:
    return [SPECTRUM_OF[kind] for kind in _kinds(chain)] + (["dijet_mass", "edge_mass"] if chain.has_edge else [])


def entries(seen: Seen, events: Array, chain: Chain, origin: Array | None, *, sums: bool = False) -> Iterator[Entries]:
    """With `origin`, each jet's place in its decay chain, the truth-level histograms come too.

    `sums` adds those over the four b jets of two chains, which the check of the hypothesis needs.
    """
    for kind in _kinds(chain):
        objects, lists = seen.of_kind(kind)
        for positions, slots in lists.regular(events):
            energies = objects.energy(slots)
            yield SPECTRUM_OF[kind], energies, positions
            if origin is None or kind != "bjet":
                continue
            places, owners = origin.take(slots), np.tile(positions, len(slots))
            steps = places - places // 10 * 10  # NumPy's % is ten times slower
            for step in (1, 2):
                found = np.flatnonzero(steps == step)
                yield f"energy_step{step}", energies.take(found), owners.take(found)
    if chain.has_edge:
        yield from _pair_masses(seen, events, chain, origin, sums=sums)


def _leading(seen: Seen, kind: Visible, events: Array, number: int) -> Array:
    """The hardest objects as a (slot, event) array. Every event must have that many."""
    objects, lists = seen.of_kind(kind)
    leading = np.empty((number, len(events)), dtype=np.int64)
    for positions, slots in lists.regular(events):
        pt = objects.pt.take(slots)
        unsorted = np.flatnonzero((pt[1:] > pt[:-1]).any(axis=0))
        order = np.argsort(-pt[:, unsorted], axis=0, kind="stable")[:number]
        leading[:, slice(None) if len(positions) == len(events) else positions] = slots[:number]
        leading[:, positions.take(unsorted)] = slots[order, unsorted]
    return leading


def _pair_masses(seen: Seen, events: Array, chain: Chain, origin: Array | None, *, sums: bool) -> Iterator[Entries]:
    needed = {kind: chain.parents * chain.emitted.count(kind) for kind in chain.emitted}
    enough = [seen.of_kind(kind)[1].counts.take(events) >= number for kind, number in needed.items()]
    positions = np.flatnonzero(np.all(enough, axis=0))
    events = events if len(positions) == len(events) else events.take(positions)
    slots = {kind: _leading(seen, kind, events, number) for kind, number in needed.items()}
    momenta = [seen.of_kind(kind)[0].momentum(slot) for kind in needed for slot in slots[kind]]
    # With two kinds of particle, slots 0 and 1 are of one kind and cannot be a pair.
    pairings = (((0, 1),),) if chain.parents == 1 else _PAIRINGS[: 3 if len(needed) == 1 else 2]
    masses = np.array([[invariant_mass(*(momenta[i] + momenta[j])) for i, j in pairs] for pairs in pairings])
    yield "dijet_mass", masses[0], positions
    # One pairing is right, and neither of its masses exceeds the edge.
    yield "edge_mass", masses.max(axis=1).min(axis=0), positions
    if sums and needed == {"bjet": 4}:
        px, py, pz, energy = momenta[0] + momenta[1] + momenta[2] + momenta[3]
        met, phi = (column.take(events) for column in seen.met)
        yield "summed_pt", seen.jets.pt.take(slots["bjet"]).sum(axis=0), positions
        yield "visible_mass", invariant_mass(px, py, pz, energy), positions
        yield "visible_pt", np.sqrt(px**2 + py**2), positions
        yield "recoil", np.sqrt((px + met * np.cos(phi)) ** 2 + (py + met * np.sin(phi)) ** 2), positions
    if origin is not None and list(needed) == ["bjet"]:
        chains = origin.take(slots["bjet"]) // 10
        right = np.all([(chains[i] == chains[j]) & (chains[i] > 0) for i, j in pairings[0]], axis=0)
        yield "dijet_mass_correct", masses[0].compress(right, axis=1), positions.compress(right)
