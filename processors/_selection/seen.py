"""What a detector would see of a chunk's events."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.chain import Visible
from energypeak._config.visible import defined_kinds
from energypeak.processors._formats.events import Events
from energypeak.processors._selection.merging import (
    drop_leptons_inside_jets,
    jets_made_of,
    merge_jets,
    merge_leptons,
)
from energypeak.processors._selection.objects import Lists, ObjectColumns
from energypeak.processors._selection.separations import least_delta_phi, least_delta_r
from energypeak.processors._selection.tagging import TAGGED


class Met(NamedTuple):
    """The missing transverse momentum of each event, in GeV, and its azimuth."""

    pt: Array
    phi: Array


class Particles(NamedTuple):
    """The seen particles of one kind: their collection, and which of it they are in each event."""

    objects: ObjectColumns
    lists: Lists


class Seen:
    """The objects of each event after merging, tagging and the thresholds, and the quantities that cuts look at.

    Each quantity has one value for every event of the chunk, and is worked out when it is first asked for.
    """

    def __init__(self, events: Events, tags: Array, analysis: Analysis) -> None:
        """`tags` has one for each jet, and merging writes to it."""
        self._events = events
        self._tags = tags
        self._analysis = analysis
        self.jets = events.jets
        self.leptons = events.leptons

        self.bjets_before_merging: Array | None = None
        if analysis.objects.merge_jets or analysis.objects.merge_leptons:
            self.bjets_before_merging = self.jets.lists.count(self._passing(self.jets, "jet") & (tags == TAGGED))
            self._merge()

        kinds = defined_kinds(analysis.chain, analysis.visible)
        self.other_kinds = {name: kind for name, kind in kinds.items() if name in events.visible}
        self._is_seen_jet = self._passing(self.jets, "jet") & ~self._copies_of_other_kinds()
        self._other_particles = {name: self._seen_particles(name) for name in self.other_kinds}

    def of_kind(self, kind: Visible) -> Particles:
        if kind == "bjet":
            return Particles(self.jets, self.bjets)
        if kind == "jet":
            return Particles(self.jets, self.light_jets)
        if kind == "lepton":
            return Particles(self.leptons, self.isolated_leptons)
        return self._other_particles[kind]

    def number_of(self, kind: Visible) -> Array:
        return self.of_kind(kind).lists.counts

    @cached_property
    def bjets(self) -> Lists:
        return self.jets.lists.where(self._is_seen_jet & (self._tags == TAGGED))

    @cached_property
    def light_jets(self) -> Lists:
        return self.jets.lists.where(self._is_seen_jet & (self._tags != TAGGED))

    @cached_property
    def isolated_leptons(self) -> Lists:
        return self.leptons.lists.where(self._passing(self.leptons, "lepton"))

    @cached_property
    def met(self) -> Met:
        """The file's own; or where it has none, minus the sum of what is seen."""
        if self._events.met is not None:
            return Met(*self._events.met)
        jets = self.jets.transverse_sum(self._passing(self.jets, "jet"))
        leptons = self.leptons.transverse_sum(self._passing(self.leptons, "lepton"))
        missing = -(jets + leptons + self._events.other_seen)
        return Met(np.abs(missing), np.angle(missing))

    def missing_pt(self, events: Array) -> Array:
        """The MET of these events alone."""
        return self.met.pt.take(events)

    @cached_property
    def delta_r_between_bjets(self) -> Array:
        """That of the closest two; infinite where there are not two."""
        return least_delta_r(self.jets, self.bjets)

    @cached_property
    def delta_phi_from_met(self) -> Array:
        """That of the b jet which is closest to the MET; infinite where there is none."""
        return least_delta_phi(self.jets, self.bjets, self.met.phi)

    def chance_of_all_tags(self, events: Array, efficiency: float) -> Array:
        """For each of these events, the efficiency to the power of its number of b jets."""
        counts = self.bjets.counts.take(events)
        powers: Array = efficiency ** np.arange(counts.max(initial=0) + 1)
        return powers.take(counts)

    def _merge(self) -> None:
        rules = self._analysis.objects
        self.jets = self.jets.copy()
        self.leptons = self.leptons.copy()
        if rules.merge_jets:
            merge_jets(self.jets, self._tags, rules.merge_jets)
        if not rules.merge_leptons or not len(self.leptons.pt):
            return
        if self._events.reconstructed:
            self._remove_overlaps(rules.merge_leptons)
        else:
            merge_leptons(self.jets, self.leptons, rules.merge_leptons)

    def _remove_overlaps(self, radius: float) -> None:
        """A reconstructed lepton is in a jet too. It is kept once: as a lepton if isolated, or else in the jet."""
        if not self._events.isolated:
            drop_leptons_inside_jets(self.jets, self.leptons, radius)
        is_seen_lepton = self._passing(self.leptons, "lepton")
        self.jets.drop(jets_made_of(self.jets, self.leptons, is_seen_lepton, radius))

    def _copies_of_other_kinds(self) -> Array:
        """Which jets are really a photon, a tau or the like. They are not counted, but still balance the MET."""
        is_copy = np.zeros(len(self.jets.pt), dtype=bool)
        for name, kind in self.other_kinds.items():
            if kind.overlap and len(is_copy):
                particles = self._events.visible[name]
                is_copy |= jets_made_of(self.jets, particles, self._passing(particles, name), kind.overlap)
        return is_copy

    def _seen_particles(self, kind: Visible) -> Particles:
        objects = self._events.visible[kind]
        return Particles(objects, objects.lists.where(self._passing(objects, kind)))

    def _passing(self, objects: ObjectColumns, kind: Visible) -> Array:
        """Which of these objects pass the thresholds of that kind."""
        thresholds = self._analysis._object_cuts(kind)
        return objects.seen(thresholds.pt, thresholds.eta)
