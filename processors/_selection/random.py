"""A random number for each jet that depends on the jet alone, and so not on chunks or workers."""

import numpy as np

from energypeak._arrays import Array
from energypeak.processors._formats.events import Events

# Independent streams.
TAGGING = 1
SMEARING = 2


def _mix(state: Array) -> Array:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: Array = state ^ (state >> np.uint64(31))
    return mixed


def uniform_per_jet(events: Events, seed: int, stream: int) -> Array:
    """In (0, 1). The jet's azimuth enters so that files do not repeat each other's draws."""
    lists = events.jets.lists
    owners = lists.owners()
    entry_numbers = owners + events.first_entry
    places_in_event = np.arange(len(owners)) - lists.offsets.take(owners)
    azimuth_bits = events.jets.phi.astype(np.float32).view(np.uint32)

    state = _mix(np.array([seed], dtype=np.uint64)) + np.uint64(stream)
    for part in (entry_numbers, places_in_event, azimuth_bits):
        state = _mix(_mix(state) ^ part.astype(np.uint64))
    top_bits = state >> np.uint64(12)  # 52 of them, which a double holds exactly
    uniform: Array = (top_bits + 0.5) / 2.0**52
    return uniform
