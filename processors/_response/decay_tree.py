"""Finding a chain's particles among a file's generator particles, whatever their order and their copies."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.chain import SPECTRUM_OF
from energypeak._config.visible import defined_kinds, generator_codes
from energypeak._io.faults import BadFile
from energypeak._physics.kinematics import to_cartesian
from energypeak.processors._selection.objects import Lists

# The PDG code, the mother, then pT, η, φ and mass.
_BRANCHES = (
    tuple(f"Particle.{leaf}" for leaf in ("PID", "M1", "PT", "Eta", "Phi", "Mass")),
    tuple(f"GenPart_{leaf}" for leaf in ("pdgId", "genPartIdxMother", "pt", "eta", "phi", "mass")),
)
_HEAVY = 10.0  # GeV: above every hadron that decays to a b
_NO_RESONANCES = (*range(6), 21, 22, *range(81, 101), 2212)  # off-shell partons, strings and clusters, beams
_MASS_TOLERANCE = 0.25

Codes = tuple[tuple[int, ...], tuple[int, ...]]  # of the chain's particles, and of each decay's visible one


@dataclass(frozen=True)
class Chains:
    """The events in which every parent decays through the same particles."""

    events: Array
    masses: Array  # (event, parent, particle)
    parents: Array  # (component, event, parent, decay): each particle as it decays
    visible: Array  # (component, event, parent, visible particle): each as it is made


def particle_branches(names: Collection[str], file: str) -> tuple[str, ...]:
    for branches in _BRANCHES:
        if branches[0] in names:
            if lacking := [branch for branch in branches if branch not in names]:
                raise BadFile(file, f"has no branch '{lacking[0]}', which a response needs. Keep it when skimming.")
            return branches
    raise BadFile(
        file,
        "has no generator particles (Delphes's Particle, or GenPart), so no response can be learnt from it. "
        "Keep them when skimming, or make a reference with `simulate --hadronise`.",
    )


class _Tree:
    def __init__(self, columns: Mapping[str, ak.Array], branches: tuple[str, ...]) -> None:
        code, mother, *self._kinematics = (ak.to_numpy(ak.flatten(columns[branch])) for branch in branches)
        lists = Lists.of(columns[branches[0]])
        self.event, self.code, self.mass = lists.owners(), np.abs(code), self._kinematics[3]
        known = (mother >= 0) & (mother < lists.counts[self.event])
        mother = np.where(known, mother + lists.offsets[self.event], -1)
        # Only the daughters of heavy particles matter, which are a few of a whole record's thousands.
        daughters = np.flatnonzero(known & (self.mass[mother] > _HEAVY))
        daughters = daughters[~np.isin(self.code[mother[daughters]], _NO_RESONANCES)]
        copies = daughters[self.code[daughters] == self.code[mother[daughters]]]
        self._next = np.full(len(code), -1)
        self._next[mother[copies]] = copies
        self._daughters = daughters[self._next[mother[daughters]] < 0]
        self._mothers = mother[self._daughters]

    def momenta(self, index: Array) -> Array:
        return np.array(to_cartesian(*(column[index].astype(float) for column in self._kinematics)))

    def last_copy(self, index: Array) -> Array:
        for _ in range(1000):  # a damaged record may hold a loop
            if not (copied := self._next[index] >= 0).any():
                break
            index = np.where(copied, self._next[index], index)
        return index

    def decays(self, codes: tuple[int, ...], mass: float, count: int) -> tuple[Array, Array, Array]:
        """Decays to `count` visible particles and a partner: the parents in order, the visible ones, the partners.

        Without any `codes`, a visible particle is known by its mass.
        """
        if not codes:
            is_visible = np.abs(self.mass[self._daughters] / mass - 1) < _MASS_TOLERANCE
        else:
            is_visible = np.isin(self.code[self._daughters], codes)
        # Among a parent's daughters: the visible ones, then the rest from the heaviest, ahead of any radiation.
        radiation = np.isin(self.code[self._daughters], (21, 22))
        order = np.lexsort((-self.mass[self._daughters], radiation, ~is_visible, self._mothers))
        daughters, is_visible = self._daughters[order], is_visible[order]
        parents, first, sizes = np.unique(self._mothers[order], return_index=True, return_counts=True)
        before = np.append(0, np.cumsum(is_visible))
        found = (before[first + sizes] - before[first] == count) & (sizes > count)
        first = first[found]
        return parents[found], daughters[first[:, None] + np.arange(count)], daughters[first + count]


def _visible_codes(analysis: Analysis, step: int) -> tuple[int, ...]:
    """The PDG codes of one decay's visible particle. A heavy one has none, unless the analysis names it."""
    chain = analysis.chain
    if analysis.truth.visible:
        return (analysis.truth.visible[step],)
    kind = chain.emitted[chain.steps.index(step)]
    if kind in SPECTRUM_OF and chain.emitted_masses[step] > _HEAVY:
        return ()
    return generator_codes(kind, defined_kinds(chain, analysis.visible))


def find_chains(
    columns: Mapping[str, ak.Array], branches: tuple[str, ...], wanted: Array, analysis: Analysis
) -> Iterator[tuple[Codes, Chains]]:
    """Every set of particles that decays as the analysis says and `truth` allows, in the `wanted` events."""
    chain = analysis.chain
    truth = analysis.truth
    tree = _Tree(columns, branches)
    each = chain.bodies - 1
    allowed = [_visible_codes(analysis, step) for step in range(len(chain.decaying))]
    for step, mass in enumerate(chain.emitted_masses):
        parents, daughters, partners = tree.decays(allowed[step], mass, each)
        if step == 0:
            particles, visible = np.column_stack([parents, tree.last_copy(partners)]), daughters
        else:
            goes_on = np.isin(particles[:, -1], parents)
            at = np.searchsorted(parents, particles[goes_on, -1])
            particles = np.column_stack([particles[goes_on], tree.last_copy(partners[at])])
            visible = np.column_stack([visible[goes_on], daughters[at]])
    visible_codes = tree.code[visible[:, ::each]]
    for step, alike in enumerate(allowed):
        if alike:  # electrons and muons, for example, are one kind
            visible_codes[:, step] = alike[0]
    kinds, kind = np.unique(np.column_stack([tree.code[particles], visible_codes]), axis=0, return_inverse=True)
    for index, row in enumerate(kinds.tolist()):
        codes = tuple(row[: particles.shape[1]]), tuple(row[particles.shape[1] :])
        if truth.particles in (None, codes[0]):
            rows = np.flatnonzero(kind == index)
            events, first, counts = np.unique(tree.event[particles[rows, 0]], return_index=True, return_counts=True)
            whole = (counts == chain.parents) & wanted[events]
            rows = rows[first[whole, None] + np.arange(chain.parents)]
            chosen = particles[rows]
            if whole.any():
                yield (
                    codes,
                    Chains(
                        events[whole], tree.mass[chosen], tree.momenta(chosen[..., :-1]), tree.momenta(visible[rows])
                    ),
                )
