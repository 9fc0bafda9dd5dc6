"""Partons and their jets."""

import numpy as np

from energypeak._arrays import Array
from energypeak._physics.kinematics import boosted, delta_r_squared, invariant_mass, to_collider
from energypeak._results.response import LOG_RATIOS
from energypeak.processors._response.decay_tree import Chains
from energypeak.processors._selection.objects import Lists, ObjectColumns

# Hard radiation takes a tenth of the b jets more than 0.4 from their parton, and a fiftieth more than this.
_REACH = 1.0
_ENERGY_WEIGHT = 0.4  # ΔR for each unit of log E, so that a soft parton does not take its neighbour's hard jet
# Partons closer than this share a jet or take from each other's, so they are tallied apart from the rest.
ISOLATION = 0.5


def own_jets(partons: Array, events: Array, jets: ObjectColumns, lists: Lists) -> Array:
    """For each of the (component, event, parton), its jet or -1. The best pairs go first; no jet is used twice."""
    _, eta, phi, _ = to_collider(*partons)
    own = np.full(eta.shape, -1)
    for positions, slots in lists.regular(events):
        theirs = slots.T[:, None]
        distance = delta_r_squared(eta[positions, :, None], phi[positions, :, None], jets.eta[theirs], jets.phi[theirs])
        log_ratio = np.log(jets.energy(theirs) / partons[3, positions, :, None])
        possible = (distance < _REACH**2) & (log_ratio > LOG_RATIOS[0]) & (log_ratio < LOG_RATIOS[-1])
        distance = np.where(possible, distance + (_ENERGY_WEIGHT * log_ratio) ** 2, np.inf)
        rows = np.arange(len(positions))
        for _ in range(min(distance.shape[1:])):
            parton, slot = np.divmod(distance.reshape(len(rows), -1).argmin(axis=1), len(slots))
            found = np.isfinite(distance[rows, parton, slot])
            own[positions[found], parton[found]] = slots[slot, rows][found]
            distance[rows, parton] = distance[rows, :, slot] = np.inf
    return own


def jet_energies(jets: ObjectColumns, own: Array) -> Array:
    energies = np.zeros(own.shape)
    energies[own >= 0] = jets.energy(own[own >= 0])
    return energies


def crowded(partons: Array) -> Array:
    """Which of the (component, event, parton) have another close by."""
    _, eta, phi, _ = to_collider(*partons)
    close: Array = delta_r_squared(eta[:, :, None], phi[:, :, None], eta[:, None], phi[:, None]) < ISOLATION**2
    return np.array(close.sum(axis=2) > 1)


def _boosted(momentum: Array, frame: Array, sign: int) -> Array:
    """Out of the rest frame of the four-momentum `frame`, or with sign -1 into it."""
    velocity = frame / invariant_mass(*frame)
    velocity[:3] *= sign
    return boosted(momentum[:3], momentum[3], velocity)


def undisturbed(chains: Chains) -> Array:
    """The visible particles as the model has them: as if no parent had recoiled against the decay before its own.

    That recoil narrows the second spectrum of a cascade by 1 to 2%, and so belongs in the response.
    """
    visible, above = chains.visible.copy(), chains.parents[..., 0]
    for step in range(1, chains.parents.shape[-1]):
        before, parent = chains.parents[..., step - 1], chains.parents[..., step]
        ideal = above - visible[..., step - 1]
        at_rest = _boosted(_boosted(visible[..., step], before, -1), _boosted(parent, before, -1), -1)
        visible[..., step] = _boosted(_boosted(at_rest, _boosted(ideal, above, -1), 1), above, 1)
        above = ideal
    return visible


def met_terms(ends: Array, partons: Array, ratios: Array) -> Array:
    """(term, event): what MET is made of, as px + i py. `ends` is the pT of the chains' last particles.

    What a jet loses beyond the limits is radiation, which is seen elsewhere in the event.
    """
    return np.array([ends, (np.clip(1 - ratios, -0.3, 0.4) * partons).sum(axis=1), partons.sum(axis=1)])
