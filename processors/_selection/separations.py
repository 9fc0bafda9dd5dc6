"""How far apart the objects of an event are, in ΔR and in Δφ."""

from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._physics.kinematics import delta_phi, delta_r_squared
from energypeak.processors._selection.compiling import kernel
from energypeak.processors._selection.objects import Lists, ObjectColumns

NO_OBJECT = -1


class ClosestPairs(NamedTuple):
    """The two closest objects of each event. One that has fewer has an infinite ΔR, and NO_OBJECT for both."""

    delta_r: Array
    first: Array
    second: Array


def closest_pairs(objects: ObjectColumns, events: Array) -> ClosestPairs:
    """In these events, leaving out the objects that have been merged away."""
    found = _closest_pairs(events, objects.lists.offsets, objects.pt, objects.eta, objects.phi)
    return ClosestPairs(*found)


def least_delta_r(objects: ObjectColumns, lists: Lists) -> Array:
    """In each event, the least ΔR between two listed objects; infinite if there are not two.

    This is several times faster than `closest_pairs`, since it does not ask which they are.
    """
    return _least_delta_r(lists.offsets, lists.members, objects.eta, objects.phi)


def nearest_within(objects: ObjectColumns, others: ObjectColumns, eligible: Array, radius: float) -> Array:
    """For each object, the nearest of its event's `eligible` others at a ΔR below `radius`, or else NO_OBJECT."""
    own = (objects.lists.offsets, objects.eta, objects.phi)
    theirs = (others.lists.offsets, others.eta, others.phi)
    return _nearest_within(*own, *theirs, eligible, float(radius))


def least_delta_phi(objects: ObjectColumns, lists: Lists, direction: Array) -> Array:
    """In each event, the least Δφ between a listed object and the event's `direction`; infinite if there is none."""
    return _least_delta_phi(direction, lists.offsets, lists.members, objects.phi)


@kernel(patience=25_000, calls=[delta_r_squared, delta_phi])
def _least_delta_r(offsets: Array, members: Array, eta: Array, phi: Array) -> Array:
    separations = np.empty(len(offsets) - 1, np.float64)
    for event in range(len(separations)):
        # An unsigned index spares the test of whether it counts from the end.
        start = np.uint64(offsets[event])
        stop = np.uint64(offsets[event + 1])
        least = np.inf
        for slot in range(start, stop):
            one = np.uint64(members[slot])
            one_eta = np.float64(eta[one])
            one_phi = np.float64(phi[one])
            for earlier_slot in range(start, slot):
                other = np.uint64(members[earlier_slot])
                squared = delta_r_squared(one_eta, one_phi, np.float64(eta[other]), np.float64(phi[other]))
                least = squared if squared < least else least
        separations[event] = np.sqrt(least)
    return separations


@kernel(patience=10_000, calls=[delta_r_squared, delta_phi])
def _closest_pairs(events: Array, offsets: Array, pt: Array, eta: Array, phi: Array) -> tuple[Array, Array, Array]:
    separations = np.empty(len(events), np.float64)
    firsts = np.empty(len(events), np.int64)
    seconds = np.empty(len(events), np.int64)
    for position in range(len(events)):
        start = offsets[events[position]]
        stop = offsets[events[position] + 1]
        least = np.inf
        first = second = NO_OBJECT
        for one in range(start, stop):
            for other in range(one + 1, stop):
                squared = delta_r_squared(
                    np.float64(eta[one]), np.float64(phi[one]), np.float64(eta[other]), np.float64(phi[other])
                )
                if squared < least and pt[one] > 0 and pt[other] > 0:
                    least = squared
                    first = one
                    second = other
        separations[position] = np.sqrt(least)
        firsts[position] = first
        seconds[position] = second
    return separations, firsts, seconds


@kernel(patience=25_000, calls=[delta_r_squared, delta_phi])
def _nearest_within(
    offsets: Array,
    eta: Array,
    phi: Array,
    other_offsets: Array,
    other_eta: Array,
    other_phi: Array,
    eligible: Array,
    radius: float,
) -> Array:
    nearest = np.empty(len(eta), np.int64)
    for event in range(len(offsets) - 1):
        for one in range(offsets[event], offsets[event + 1]):
            one_eta = np.float64(eta[one])
            one_phi = np.float64(phi[one])
            least = radius * radius
            nearest[one] = NO_OBJECT
            for other in range(other_offsets[event], other_offsets[event + 1]):
                if not eligible[other]:
                    continue
                squared = delta_r_squared(one_eta, one_phi, np.float64(other_eta[other]), np.float64(other_phi[other]))
                if squared < least:
                    least = squared
                    nearest[one] = other
    return nearest


@kernel(patience=30_000, calls=[delta_phi])
def _least_delta_phi(direction: Array, offsets: Array, members: Array, phi: Array) -> Array:
    separations = np.empty(len(direction), np.float64)
    for event in range(len(direction)):
        least = np.inf
        for slot in range(offsets[event], offsets[event + 1]):
            separation = delta_phi(np.float64(phi[members[slot]]), np.float64(direction[event]))
            least = min(least, separation)
        separations[event] = least
    return separations
