"""Objects that lie close together: partons merge, and a detector's overlaps are removed. It works in place."""

from collections.abc import Iterator

import numpy as np

from energypeak._arrays import Array
from energypeak._physics.kinematics import delta_r_squared
from energypeak.processors._selection.objects import Objects

ISOLATED_SHARE = 0.5  # of its jet's pT, which pile-up and jet corrections inflate


def _separations(objects: Objects, slots: Array) -> Iterator[tuple[int, Array]]:
    """In a (slot, event) array, the ΔR² from each slot to the one `lag` further on, for every lag."""
    eta, phi = objects.eta.take(slots), objects.phi.take(slots)
    for lag in range(1, len(slots)):
        yield lag, delta_r_squared(eta[:-lag], phi[:-lag], eta[lag:], phi[lag:])


def least_separation(objects: Objects, slots: Array) -> Array:
    """The ΔR of each event's closest pair."""
    least = np.full(slots.shape[1], np.inf, dtype=objects.eta.dtype)
    for _, distance in _separations(objects, slots):
        np.minimum(least, distance.min(axis=0), out=least)
    return np.sqrt(least)


def close_pairs(objects: Objects, slots: Array, limit: float) -> tuple[Array, Array, Array, Array]:
    """Every pair in a (slot, event) array with ΔR² below `limit`: its event, its two slots, its ΔR²."""
    found = []
    for lag, distance in _separations(objects, slots):
        close = np.flatnonzero(distance < limit)
        first, event = np.divmod(close, slots.shape[1])
        found.append((event, first, first + lag, distance.take(close)))
    event, first, second, distance = map(np.concatenate, zip(*found, strict=True))
    return event, first, second, distance


def _nearest(owner: Array, distance: Array, owners: int) -> Array:
    """For each owner that has candidates, the position of its nearest."""
    least = np.full(owners, np.inf, dtype=distance.dtype)
    np.minimum.at(least, owner, distance)
    winners = np.flatnonzero(distance == least.take(owner))
    chosen = np.full(owners, -1)
    chosen[owner.take(winners[::-1])] = winners[::-1]  # of a tie, the first is written last
    return chosen[chosen >= 0]


def merge_jets(jets: Objects, tags: Array, events: Array, radius: float) -> None:
    """Merge the closest pair in each event until none is closer than `radius`.

    The merged jet takes the first's tag, or the second's if the first is light.
    """
    waiting = {len(slots): slots for _, slots in jets.lists.regular(events)}
    for count in range(max(waiting, default=0), 1, -1):
        if (slots := waiting.pop(count, None)) is None:
            continue
        event, first, second, distance = close_pairs(jets, slots, radius**2)
        if not len(event):
            continue
        closest = _nearest(event, distance, slots.shape[1])
        event, first, second = event.take(closest), first.take(closest), second.take(closest)
        kept, absorbed = slots[first, event], slots[second, event]
        jets.set_momentum(kept, jets.momentum(kept) + jets.momentum(absorbed))
        jets.pt[absorbed] = 0
        own = tags.take(kept)
        tags[kept] = np.where(own, own, tags.take(absorbed))
        # These events now have one jet fewer, and are looked at again with the others of that size.
        rest = slots.take(event, axis=1)
        rest = np.where(np.arange(count - 1)[:, None] < second, rest[:-1], rest[1:])
        waiting[count - 1] = np.hstack([waiting[count - 1], rest]) if count - 1 in waiting else rest


def pairs_within(jets: Objects, others: Objects, candidates: Array, limit: float) -> tuple[Array, Array, Array]:
    """Each of the `candidates` among `others` with each jet of its event at ΔR² below `limit`: other, jet, ΔR²."""
    found = [(candidates[:0], candidates[:0], jets.eta[:0])]
    for positions, slots in jets.lists.regular(others.lists.owners().take(candidates)):
        other = candidates.take(positions)
        distance = delta_r_squared(jets.eta.take(slots), jets.phi.take(slots), others.eta[other], others.phi[other])
        slot, column = np.nonzero(distance < limit)
        found.append((other[column], slots[slot, column], distance[slot, column]))
    other, jet, distance = map(np.concatenate, zip(*found, strict=True))
    return other, jet, distance


def nearest_jets(jets: Objects, others: Objects, candidates: Array, radius: float) -> tuple[Array, Array]:
    """The candidates that have a jet within `radius`, and the nearest jet of each."""
    other, jet, distance = pairs_within(jets, others, candidates, radius**2)
    present = np.flatnonzero(jets.pt.take(jet) > 0)
    nearest = present[_nearest(other[present], distance[present], len(others.pt))]
    return other[nearest], jet[nearest]


def merge_leptons(jets: Objects, leptons: Objects, events: Array, radius: float) -> Array:
    """Add each lepton to the nearest jet within `radius`. Returns the events in which one was."""
    lepton, jet = nearest_jets(jets, leptons, leptons.lists.of_events(events), radius)
    jet, inverse = np.unique(jet, return_inverse=True)
    momentum = jets.momentum(jet)
    np.add.at(momentum.T, inverse, leptons.momentum(lepton).T)
    jets.set_momentum(jet, momentum)
    leptons.pt[lepton] = 0
    return leptons.lists.owners().take(lepton)


def drop_leptons_inside_jets(jets: Objects, leptons: Objects, radius: float) -> None:
    """Isolation, for leptons that come without it: one that is not most of its jet is a part of that jet."""
    lepton, jet = nearest_jets(jets, leptons, np.arange(len(leptons.pt)), radius)
    leptons.pt[lepton[leptons.pt[lepton] < ISOLATED_SHARE * jets.pt[jet]]] = 0


def drop_jets_made_of_leptons(jets: Objects, leptons: Objects, seen_leptons: Array, radius: float) -> None:
    """A detector clusters an isolated lepton as a jet too. It is kept once, as a lepton."""
    _, jet, _ = pairs_within(jets, leptons, np.flatnonzero(seen_leptons), radius**2)
    jets.pt[jet] = 0
