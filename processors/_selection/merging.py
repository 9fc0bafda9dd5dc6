"""What becomes of objects that lie close together: partons merge, and a detector's overlaps are removed.

These functions change the objects in place.
"""

import numpy as np

from energypeak._arrays import Array
from energypeak.processors._selection.objects import ObjectColumns
from energypeak.processors._selection.separations import NO_OBJECT, closest_pairs, least_delta_r, nearest_within

ISOLATED_SHARE = 0.5  # of its jet's pT, which pile-up and jet corrections inflate


def merge_jets(jets: ObjectColumns, tags: Array, radius: float) -> None:
    """Merge the closest pair in each event until none is closer than `radius`.

    The merged jet takes the first's tag, or the second's if the first is light.
    """
    events = np.flatnonzero(least_delta_r(jets, jets.lists) < radius)
    while len(events):
        pairs = closest_pairs(jets, events)
        too_close = np.flatnonzero(pairs.delta_r < radius)
        kept = pairs.first[too_close]
        absorbed = pairs.second[too_close]

        jets.set_momentum(kept, jets.momentum(kept) + jets.momentum(absorbed))
        jets.drop(absorbed)
        tags[kept] = np.where(tags[kept], tags[kept], tags[absorbed])
        events = events[too_close]


def merge_leptons(jets: ObjectColumns, leptons: ObjectColumns, radius: float) -> None:
    """Add each lepton to the nearest jet within `radius`."""
    lepton, jet = with_nearest_jet(leptons, jets, radius)
    changed_jets, place = np.unique(jet, return_inverse=True)  # a jet may take several leptons
    momentum = jets.momentum(changed_jets)
    np.add.at(momentum.T, place, leptons.momentum(lepton).T)
    jets.set_momentum(changed_jets, momentum)
    leptons.drop(lepton)


def drop_leptons_inside_jets(jets: ObjectColumns, leptons: ObjectColumns, radius: float) -> None:
    """Isolation, for leptons that come without it: one that is not most of its jet is a part of that jet."""
    lepton, jet = with_nearest_jet(leptons, jets, radius)
    is_inside = leptons.pt[lepton] < ISOLATED_SHARE * jets.pt[jet]
    leptons.drop(lepton[is_inside])


def jets_made_of(jets: ObjectColumns, particles: ObjectColumns, seen_particles: Array, radius: float) -> Array:
    """Which jets lie within `radius` of a seen particle. A detector clusters an isolated particle as a jet too."""
    is_copy: Array = nearest_within(jets, particles, seen_particles, radius) != NO_OBJECT
    return is_copy


def with_nearest_jet(particles: ObjectColumns, jets: ObjectColumns, radius: float) -> tuple[Array, Array]:
    """The particles that have a jet within `radius`, and the nearest jet of each."""
    nearest = nearest_within(particles, jets, jets.present(), radius)
    matched = np.flatnonzero(nearest != NO_OBJECT)
    return matched, nearest[matched]
