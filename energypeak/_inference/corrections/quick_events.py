"""Quick events are phase-space decays of given parents. The acceptance, a response and the decay's check use them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._simulation.phase_space import decays


@dataclass(frozen=True)
class QuickEvents:
    partons: Array  # the visible four-momenta (component, event, particle), in GeV
    steps: Array  # for each particle, the decay that it comes from
    parent_pt: Array  # of each event's parents together, as px + i py

    @property
    def unseen_pt(self) -> Array:
        """The true MET, as px + i py."""
        unseen: Array = self.parent_pt - _transverse_sum(self.partons)
        return unseen


def quick_events(
    velocities: Array, masses: Sequence[float], chain: Chain, second_masses: Sequence[float] | None = None
) -> QuickEvents:
    """Decay parents of these four-velocities (component, event, parent). The second's chain may have other masses."""
    partons = decays(velocities, masses, chain)
    if second_masses:
        of_second = slice(len(chain.steps), None)
        partons[..., of_second] = decays(velocities, second_masses, chain)[..., of_second]
    steps = np.tile(chain.steps, velocities.shape[2])
    return QuickEvents(partons, steps, masses[0] * _transverse_sum(velocities))


def _transverse_sum(vectors: Array) -> Array:
    x, y = vectors[:2].sum(axis=2)
    total: Array = x + 1j * y
    return total
