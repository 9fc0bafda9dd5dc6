"""A chunk's events as the selection takes them: read, preselected, and passed through the hook under each shift."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.selection import Tagging
from energypeak._config.user_files import Hook
from energypeak._errors import InputError, suggestion
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._formats.events import Events, read_events
from energypeak.processors._formats.layout import Layout, resolve_layout
from energypeak.processors._selection.hook import call_hook
from energypeak.processors._selection.hook_outputs import Column, HookOutput
from energypeak.processors._selection.hook_weights import repeated_weight_warnings
from energypeak.processors._selection.objects import ObjectColumns
from energypeak.processors._selection.preselection import preselection
from energypeak.processors._selection.sources import ChunkSource, FileSource
from energypeak.processors._selection.tagging import Tags, hook_tags, tags_by_settings
from energypeak.processors._selection.variations import following_met, is_unchanged, varied_events

_IMPOSSIBLE_PT = 20_000  # GeV
_MEV = "some jets are above 20 TeV. A hook returns GeV: is this one returning MeV?"


@dataclass(frozen=True)
class Prepared:
    """Events that are ready for the selection, with what a hook has added to them."""

    events: Events
    tags: Callable[[Tagging], Tags]
    layout: Layout  # of what the hook left to the file
    supplied: frozenset[str] = frozenset()  # the keys that the hook returned
    varied_weights: Mapping[str, Array] = field(default_factory=dict)  # whole weights, since the nominal may be 0
    columns: Mapping[str, Column] = field(default_factory=dict)

    @property
    def origin(self) -> Array | None:
        """Each jet's true place in its decay chain, if the file records that."""
        if not self.layout.origin:
            return None
        origin = self.events.jet_columns[self.layout.origin]
        return origin if origin.any() else None


class ChunkEvents:
    """The nominal events of one chunk, and the maker of their variations."""

    def __init__(self, source: ChunkSource, layout: Layout, analysis: Analysis, cuts: Mapping[str, Array]) -> None:
        """`cuts` are the caller's own rows of the cutflow."""
        self._source = source
        self._layout = layout
        self._analysis = analysis._for_dataset(source.metadata)
        self._role = "data" if layout.is_data else "signal"
        self._first_cuts, self.warnings = preselection(source, analysis.input, is_data=layout.is_data)
        self._last_cuts = cuts
        self._read: dict[frozenset[str], Prepared] = {}  # by the keys that the hook supplies instead
        self.shifts_with_effect: Counter[str] = Counter()

        self.nominal = self._prepared(None)
        self.warnings += [f"a file {text}" for text in self.nominal.layout.warnings if text not in layout.warnings]

    @property
    def shifts(self) -> list[str]:
        """The names that the hook is called with. Collision data is never shifted."""
        return [] if self._layout.is_data else self._analysis._shifts()

    @property
    def has_variations(self) -> bool:
        systematics = self._analysis.systematics
        moves_objects = self.shifts or systematics.jet_scale or systematics.jet_resolution
        changes_weights = self.nominal.varied_weights or self.nominal.events.weight_variations
        return bool(moves_objects or changes_weights)

    def variations(self) -> Iterator[tuple[str, Prepared]]:
        """Those that move the objects. They come one at a time, so that memory does not grow with their number."""
        for name, events in varied_events(self.nominal.events, self._analysis.systematics):
            yield name, replace(self.nominal, events=events)
        for shift in self.shifts:
            yield shift, self._shifted(shift)

    def _shifted(self, shift: str) -> Prepared:
        nominal = self.nominal
        shifted = self._prepared(shift)
        dropped = nominal.supplied - shifted.supplied
        if dropped:
            raise InputError(f"{self._call(shift)}: '{min(dropped)}' is missing. Return it under every shift too.")
        self.shifts_with_effect[shift] += self._differs_from_nominal(shifted)
        return replace(shifted, events=following_met(shifted.events, nominal.events))

    def _differs_from_nominal(self, shifted: Prepared) -> bool:
        if not is_unchanged(shifted.events, self.nominal.events):
            return True
        tagging = self._analysis.tagging
        return not np.array_equal(shifted.tags(tagging).values, self.nominal.tags(tagging).values)

    def _prepared(self, shift: str | None) -> Prepared:
        hook = self._analysis.input.prepare
        prepared = self._from_file(frozenset()) if hook is None else self._from_hook(hook, shift)
        return replace(prepared, events=self._with_cuts(prepared.events, self._last_cuts))

    def _from_file(self, supplied: frozenset[str]) -> Prepared:
        """Only what the hook did not supply is read, and only once."""
        if supplied in self._read:
            return self._read[supplied]
        source = self._source
        layout = self._layout
        if self._analysis.input.prepare:
            layout = resolve_layout(source.branches, self._analysis, self._role, source.path, supplied, layout.findings)

        columns = source.read(layout.branches)
        events = read_events(columns, layout, source.path, source.first_entry, count=source.events)
        events = self._with_cuts(events, self._first_cuts)
        tags = tags_by_settings(events, layout, lambda tagger: events.jet_columns[tagger.branch])
        self._read[supplied] = Prepared(events, tags, layout, supplied)
        return self._read[supplied]

    def _from_hook(self, hook: Hook, shift: str | None) -> Prepared:
        returned = call_hook(hook, self._nanoevents, shift, self._entries(shift))
        output = HookOutput(returned, self._source.events, self._source.first_entry, self._call(shift))
        from_file = self._from_file(output.keys)
        events = self._with_objects_of(output, from_file.events)
        tags = self._tags_of(output, events, from_file)

        factors, varied_factors, warnings = output.weights()
        self.warnings += warnings
        self.warnings += repeated_weight_warnings(factors, events.generator_weight, from_file.layout.weight)
        varied_weights = {name: events.weight * values for name, values in varied_factors.items()}
        events = replace(events, weight=events.weight * factors)

        events = self._with_cuts(events, output.cuts())
        columns = output.columns(_passing_own_cuts(events))
        return replace(from_file, events=events, tags=tags, varied_weights=varied_weights, columns=columns)

    def _with_objects_of(self, output: HookOutput, events: Events) -> Events:
        if "jets" in output.keys:
            events = replace(events, jets=output.objects("jets"))
            if (events.jets.pt > _IMPOSSIBLE_PT).any():
                self.warnings.append(_MEV)
        if "leptons" in output.keys:
            events = replace(events, leptons=output.objects("leptons"), isolated=True)
        if "met" in output.keys:
            events = replace(events, met=output.met())
        return replace(events, visible=self._visible_of(output, events))

    def _visible_of(self, output: HookOutput, events: Events) -> dict[str, ObjectColumns]:
        """Every further kind of particle that the analysis uses: the hook's, or else the file's."""
        needed = self._analysis._needs().visible
        visible = {**events.visible, **output.visible()}
        unknown = visible.keys() - needed.keys()
        if unknown:
            name = min(unknown)
            hint = suggestion(name, needed) if needed else "List it in chain.visible, or leave it out."
            raise output.fault(f"visible.{name}", f"is no kind that this analysis uses. {hint}")
        missing = needed.keys() - visible.keys()
        if missing:
            name = min(missing)
            raise output.fault(f"visible.{name}", f"is missing. Return it, or set visible.{name}.collection or pdg.")
        return visible

    def _tags_of(self, output: HookOutput, events: Events, from_file: Prepared) -> Callable[[Tagging], Tags]:
        if "tags" in output.keys:
            return hook_tags(output, events, self._analysis)
        if "jets" in output.keys:
            return tags_by_settings(events, from_file.layout, lambda tagger: output.jet_field(tagger.leaf))
        return from_file.tags

    @cached_property
    def _nanoevents(self) -> Any:
        events = self._source.nanoevents(self._analysis.input.schema, self._role)
        metadata = {**events.metadata, **self._analysis.input._hook_metadata()}
        return ak.with_parameter(events, "metadata", metadata)

    def _with_cuts(self, events: Events, cuts: Mapping[str, Array]) -> Events:
        taken = events.cuts.keys() & cuts.keys()
        if taken:
            raise InputError(f"{self._call(None)}: the cutflow has a row '{min(taken)}' already. Rename that cut.")
        return replace(events, cuts={**events.cuts, **cuts})

    def _entries(self, shift: str | None) -> str:
        """Where the hook is working, in words."""
        first = self._source.first_entry
        last = first + self._source.events - 1
        under_shift = f", under the shift {shift}" if shift else ""
        return f"on {self._source.path}, entries {first} to {last}{under_shift}"

    def _call(self, shift: str | None) -> str:
        """The start of a message about one call of the hook."""
        hook = self._analysis.input.prepare
        return f"The hook {hook.name if hook else ''}, {self._entries(shift)}"


def chunk_events(
    file: EventFile, layout: Layout, analysis: Analysis, start: int, stop: int, metadata: Mapping[str, Any]
) -> ChunkEvents:
    """The events from `start` to `stop` of an open file."""
    return ChunkEvents(FileSource(file, start, stop, metadata), layout, analysis, {})


def _passing_own_cuts(events: Events) -> Array:
    """Which events pass the preselection and the hook's cuts."""
    passing = np.ones(len(events.weight), dtype=bool)
    for passes in events.cuts.values():
        passing &= passes
    return passing
