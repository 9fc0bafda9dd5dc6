"""Merging of objects that a detector would not tell apart. It works in place."""

import numpy as np

from energypeak._arrays import Array
from energypeak._physics.kinematics import delta_r_squared
from energypeak.processors._selection.objects import Objects


def close_pairs(objects: Objects, slots: Array, limit: float) -> tuple[Array, Array, Array, Array]:
    """Every pair in a (slot, event) array with ΔR² below `limit`: its event, its two slots, its ΔR²."""
    eta, phi = objects.eta.take(slots), objects.phi.take(slots)
    found = []
    for lag in range(1, len(slots)):
        distance = delta_r_squared(eta[:-lag], phi[:-lag], eta[lag:], phi[lag:]).ravel()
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


def merge_leptons(jets: Objects, leptons: Objects, events: Array, radius: float) -> Array:
    """Add each lepton to the nearest jet within `radius`. Returns the events in which one was."""
    wanted = np.zeros(len(leptons.lists.offsets) - 1, dtype=bool)
    wanted[events] = True
    owners = leptons.lists.owners()
    candidates = np.flatnonzero(wanted.take(owners))
    found = []
    for positions, slots in jets.lists.regular(owners.take(candidates)):
        lepton = candidates.take(positions)
        distance = delta_r_squared(jets.eta.take(slots), jets.phi.take(slots), leptons.eta[lepton], leptons.phi[lepton])
        slot, column = np.nonzero(distance < radius**2)
        found.append((lepton[column], slots[slot, column], distance[slot, column]))
    if not found:
        return owners[:0]
    lepton, jet, distance = map(np.concatenate, zip(*found, strict=True))
    present = np.flatnonzero(jets.pt.take(jet) > 0)
    nearest = present[_nearest(lepton[present], distance[present], len(leptons.pt))]
    lepton = lepton[nearest]
    jet, inverse = np.unique(jet[nearest], return_inverse=True)
    momentum = jets.momentum(jet)
    np.add.at(momentum.T, inverse, leptons.momentum(lepton).T)
    jets.set_momentum(jet, momentum)
    leptons.pt[lepton] = 0
    return owners.take(lepton)
