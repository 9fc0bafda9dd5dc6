"""From raw objects to what a detector would see, and the cuts on that."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from energypeak._arrays import Array
from energypeak._config import selection as settings
from energypeak._config.chain import Visible
from energypeak._physics.kinematics import delta_phi
from energypeak.processors._formats.events import Events
from energypeak.processors._selection.merging import (
    drop_jets_made_of_leptons,
    drop_leptons_inside_jets,
    least_separation,
    merge_jets,
    merge_leptons,
)
from energypeak.processors._selection.objects import Lists, Objects
from energypeak.processors._selection.tagging import TAGGED

FINITE_ROW = "finite values"


class Seen:
    """The objects after merging and acceptance. Events with too few b jets to pass are left unmerged."""

    def __init__(self, events: Events, tags: Array, rules: settings.Objects, fewest_bjets: int) -> None:
        self._events, self._rules, self._tags = events, rules, tags
        self.jets, self.leptons = events.jets, events.leptons
        self.bjets_before_merging: Array | None = None
        self._deflected = np.zeros(len(events.weight), dtype=bool)  # a lepton has moved one of the event's jets
        self._least_delta_phi = np.full(len(events.weight), np.nan)  # worked out as it is asked for
        if rules.merge_jets or rules.merge_leptons:
            self.bjets_before_merging = self.jets.lists.count(self._seen_jets() & (tags == TAGGED))
            self._merge(np.flatnonzero(self.jets.lists.count(tags == TAGGED) >= fewest_bjets))
        self._accepted = self._seen_jets()
        self.bjets = self.jets.lists.where(self._accepted & (self._tags == TAGGED))

    def _merge(self, events: Array) -> None:
        jets, leptons = self.jets, self.leptons = self.jets.copy(), self.leptons.copy()
        lepton_radius = self._rules.merge_leptons if len(leptons.pt) else None
        if self._rules.merge_jets:
            merge_jets(jets, self._tags, events, self._rules.merge_jets)
        if lepton_radius and self._events.reconstructed:
            if not self._events.isolated:
                drop_leptons_inside_jets(jets, leptons, lepton_radius)
            drop_jets_made_of_leptons(jets, leptons, self._seen_leptons(), lepton_radius)
        elif lepton_radius:
            self._deflected[merge_leptons(jets, leptons, events, lepton_radius)] = True

    def _seen_jets(self) -> Array:
        return self.jets.seen(self._rules.jet_pt, self._rules.jet_eta)

    def _seen_leptons(self) -> Array:
        return self.leptons.seen(self._rules.lepton_pt, self._rules.lepton_eta)

    @cached_property
    def light_jets(self) -> Lists:
        return self.jets.lists.where(self._accepted & (self._tags != TAGGED))

    @cached_property
    def isolated_leptons(self) -> Lists:
        return self.leptons.lists.where(self._seen_leptons())

    @cached_property
    def met(self) -> tuple[Array, Array]:
        if self._events.met is not None:
            return self._events.met
        visible = self.jets.transverse_sum(self._accepted) + self.leptons.transverse_sum(self._seen_leptons())
        missing = -(visible + self._events.other_seen)
        return np.abs(missing), np.angle(missing)

    def of_kind(self, kind: Visible) -> tuple[Objects, Lists]:
        if kind == "lepton":
            return self.leptons, self.isolated_leptons
        return self.jets, self.bjets if kind == "bjet" else self.light_jets

    def missing_pt(self, events: Array) -> Array:
        return self.met[0].take(events)

    def least_delta_phi(self, events: Array) -> Array:
        """Between the missing momentum and a b jet; infinite where there is none."""
        unknown = events[np.isnan(self._least_delta_phi.take(events))]
        self._least_delta_phi[unknown] = np.inf
        for positions, bjets in self.bjets.regular(unknown):
            here = unknown.take(positions)
            self._least_delta_phi[here] = delta_phi(self.jets.phi.take(bjets), self.met[1].take(here)).min(axis=0)
        return self._least_delta_phi.take(events)

    def least_delta_r(self, events: Array) -> Array:
        """Between two b jets; infinite where there are not two."""
        least = np.full(len(events), np.inf)
        for positions, bjets in self.bjets.regular(events):
            least[positions] = least_separation(self.jets, bjets)
        return least

    def bjets_apart(self, events: Array, radius: float) -> Array:
        """Merging has parted the jets already, except where a lepton then moved one."""
        if radius > (self._rules.merge_jets or 0):
            return self.least_delta_r(events) >= radius
        apart, doubtful = np.ones(len(events), dtype=bool), self._deflected.take(events)
        apart[doubtful] = self.least_delta_r(events[doubtful]) >= radius
        return apart

    def chance_of_all_tags(self, events: Array, efficiency: float) -> Array:
        counts = self.bjets.counts.take(events)
        chance: Array = (efficiency ** np.arange(counts.max(initial=0) + 1)).take(counts)
        return chance


@dataclass(frozen=True)
class Step:
    """One row of a cutflow: the events left after a cut, and their weights."""

    name: str
    events: Array
    weights: Array


def select(events: Events, seen: Seen, cuts: settings.Cuts, efficiency: float) -> Iterator[Step]:
    """Apply the user's own cuts, and then ours in the paper's order. Each looks only at the events that are left."""
    left = np.arange(len(events.weight))
    yield Step("all events", left, events.weight)

    def cut(name: str, passed: Array) -> Step:
        nonlocal left
        left = left.compress(passed)
        return Step(name, left, events.weight.take(left))

    def multiplicity(name: str, lists: Lists, allowed: settings.Multiplicity) -> Step:
        counts = lists.counts.take(left)
        most = np.inf if allowed.max is None else allowed.max
        return cut(f"{name} {_describe(allowed)}", (counts >= allowed.min) & (counts <= most))

    for name, passed in events.cuts.items():
        yield cut(name, passed.take(left))
    yield cut(FINITE_ROW, events.finite.take(left))
    if cuts.bjets:
        if seen.bjets_before_merging is not None and cuts.bjets.min:
            # This row only separates the losses to acceptance from those to merging.
            most = np.maximum(seen.bjets_before_merging, seen.bjets.counts)
            yield cut("b-jet pT and η", most.take(left) >= cuts.bjets.min)
        yield multiplicity("b jets", seen.bjets, cuts.bjets)
    if cuts.delta_r:
        yield cut(f"ΔR(b, b) > {cuts.delta_r:g}", seen.bjets_apart(left, cuts.delta_r))
    if cuts.light_jets:
        yield multiplicity("light jets", seen.light_jets, cuts.light_jets)
    if cuts.leptons:
        yield multiplicity("leptons", seen.isolated_leptons, cuts.leptons)
    if cuts.met is not None:
        yield cut(f"MET > {cuts.met:g} GeV", seen.missing_pt(left) > cuts.met)
    if cuts.met_max is not None:
        yield cut(f"MET ≤ {cuts.met_max:g} GeV", seen.missing_pt(left) <= cuts.met_max)
    if cuts.delta_phi is not None:
        yield cut(f"Δφ(MET, b) > {cuts.delta_phi:g}", seen.least_delta_phi(left) > cuts.delta_phi)
    if cuts.delta_phi_max is not None:
        yield cut(f"Δφ(MET, b) ≤ {cuts.delta_phi_max:g}", seen.least_delta_phi(left) <= cuts.delta_phi_max)
    if efficiency < 1:
        weights = events.weight.take(left) * seen.chance_of_all_tags(left, efficiency)
        yield Step(f"b tags (efficiency {efficiency:g})", left, weights)


def _describe(allowed: settings.Multiplicity) -> str:
    if allowed.max is None:
        return f"≥ {allowed.min}"
    return f"= {allowed.min}" if allowed.min == allowed.max else f"{allowed.min} to {allowed.max}"
