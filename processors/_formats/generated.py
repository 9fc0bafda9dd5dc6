"""Particles that are picked from a generator's record by their PDG codes."""

from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak.processors._formats.momenta import Momenta
from energypeak.processors._selection.objects import Lists

FINAL = 1
STABLE = (11, 13, 22)  # a record's other copies of these are beams, or steps of a shower
_INCOMING = (4, 21)  # Pythia's beams, and what enters its hard process
_PROTON = 2212
_FIRST_NUCLEUS = 1_000_000_000
_MOST_ANCESTORS = 1000  # so that a record with a loop in it is survived


@dataclass(frozen=True)
class Generated:
    """The particles of some codes in a record. With `status` and `mother`, it also has copies and hadrons' decays."""

    momenta: Momenta
    codes: tuple[int, ...]
    code: str  # this and the rest are branches
    status: str | None = None
    mother: str | None = None

    @property
    def branches(self) -> list[str]:
        return [*self.momenta.values(), *filter(None, (self.code, self.status, self.mother))]

    def __str__(self) -> str:
        return f"{self.branches[0]} (PDG {', '.join(map(str, self.codes))})"


def is_hadron(code: Array | int) -> Array:
    """For PDG codes without their signs."""
    size = np.asarray(code)
    hadron: Array = ((size > 100) & (size < 1_000_000)) | ((size > 9_000_000) & (size < 9_900_000))
    return hadron | (size > _FIRST_NUCLEUS)


def last_prompt_copies(candidates: Array, lists: Lists, codes: Array, statuses: Array, mothers: Array) -> Array:
    """Those candidates that are a particle's last copy, and that come from no hadron's decay.

    Each array has one entry for each particle of all the events. `mothers` count within an event, and -1 is none.
    """
    events = lists.owners()
    has_mother = (mothers >= 0) & (mothers < lists.counts.take(events))
    mother = np.where(has_mother, lists.offsets.take(events) + mothers, -1)
    is_copied = np.zeros(len(codes), dtype=bool)
    is_copied[mother[has_mother & (codes == codes[mother])]] = True
    sizes = np.abs(codes)
    decays = ~is_copied & ~np.isin(sizes, STABLE) & ~np.isin(statuses, _INCOMING)
    chosen: Array = candidates & ((statuses == FINAL) | decays)

    is_decayed_hadron = is_hadron(sizes) & (sizes != _PROTON) & (statuses == 2)
    particles = np.flatnonzero(chosen & ~is_hadron(sizes))
    ancestors = mother[particles]
    for _ in range(_MOST_ANCESTORS):
        from_hadron = (ancestors >= 0) & is_decayed_hadron[ancestors]
        chosen[particles[from_hadron]] = False
        open_ended = (ancestors >= 0) & ~from_hadron
        if not open_ended.any():
            break
        particles = particles[open_ended]
        ancestors = mother[ancestors[open_ended]]
    return chosen
