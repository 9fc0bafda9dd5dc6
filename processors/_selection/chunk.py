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
from energypeak._errors import InputError
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._formats.events import Events, read_events
from energypeak.processors._formats.layout import Layout, resolve_layout
from energypeak.processors._selection.hook import call_hook
from energypeak.processors._selection.hook_outputs import Column, HookOutput
from energypeak.processors._selection.hook_weights import repeated_weight_warnings
from energypeak.processors._selection.preselection import preselection
from energypeak.processors._selection.sources import FileSource, Source
from energypeak.processors._selection.tagging import Tags, hook_tags, tags_by_settings
from energypeak.processors._selection.variations import following_met, is_unchanged, varied_events

_MEV = "some jets are above 20 TeV. A hook returns GeV: is this one returning MeV?"


@dataclass(frozen=True)
class Prepared:
    events: Events
    tags: Callable[[Tagging], Tags]
    layout: Layout  # of what the hook left to the file
    supplied: frozenset[str] = frozenset()  # the keys that the hook returned
    varied_weights: Mapping[str, Array] = field(default_factory=dict)  # whole weights, since the nominal may be 0
    columns: Mapping[str, Column] = field(default_factory=dict)


class ChunkEvents:
    def __init__(self, source: Source, layout: Layout, analysis: Analysis, cuts: Mapping[str, Array]) -> None:
        """`cuts` are the caller's own rows of the cutflow."""
        self._source, self._layout, self._analysis, self._last_cuts = source, layout, analysis, cuts
        self._role = "data" if layout.is_data else "signal"
        self._first_cuts, self.warnings = preselection(source, analysis.input, is_data=layout.is_data)
        self._unprepared: dict[frozenset[str], Prepared] = {}
        self.shifts_with_effect: Counter[str] = Counter()
        self.nominal = self._prepared(None)
        self.warnings += [f"a file {text}" for text in self.nominal.layout.warnings if text not in layout.warnings]

    @property
    def shifts(self) -> list[str]:
        """Collision data is never shifted."""
        return [] if self._layout.is_data else self._analysis._shifts()

    def variations(self) -> Iterator[tuple[str, Prepared]]:
        """One at a time, so that memory does not grow with their number."""
        nominal = self.nominal
        for name, events in varied_events(nominal.events, self._analysis.systematics):
            yield name, replace(nominal, events=events)
        for shift in self.shifts:
            shifted = self._prepared(shift)
            if dropped := nominal.supplied - shifted.supplied:
                raise InputError(f"{self._call(shift)}: '{min(dropped)}' is missing. Return it under every shift too.")
            tagging = self._analysis.tagging
            same = is_unchanged(shifted.events, nominal.events)
            self.shifts_with_effect[shift] += not (
                same and np.array_equal(shifted.tags(tagging).values, nominal.tags(tagging).values)
            )
            yield shift, replace(shifted, events=following_met(shifted.events, nominal.events))

    def _prepared(self, shift: str | None) -> Prepared:
        hook = self._analysis.input.prepare
        prepared = self._from_file(frozenset()) if hook is None else self._from_hook(hook, shift)
        return replace(prepared, events=self._with_cuts(prepared.events, self._last_cuts))

    def _from_file(self, supplied: frozenset[str]) -> Prepared:
        """Only what the hook did not supply is read, and only once."""
        if supplied not in self._unprepared:
            source, layout = self._source, self._layout
            if self._analysis.input.prepare:
                layout = resolve_layout(
                    source.branches, self._analysis, self._role, source.path, supplied, layout.findings
                )
            columns = source.read(layout.branches)
            events = read_events(columns, layout, source.path, source.first_entry, count=source.events)
            events = self._with_cuts(events, self._first_cuts)
            tags = tags_by_settings(events, layout, lambda tagger: events.jet_columns[tagger.branch])
            self._unprepared[supplied] = Prepared(events, tags, layout, supplied)
        return self._unprepared[supplied]

    def _from_hook(self, hook: Hook, shift: str | None) -> Prepared:
        returned = call_hook(hook, self._nanoevents, shift, self._entries(shift))
        output = HookOutput(returned, self._source.events, self._source.first_entry, self._call(shift))
        prepared = self._from_file(output.keys)
        events, tags = prepared.events, prepared.tags
        if "jets" in output.keys:
            events = replace(events, jets=output.objects("jets"))
            self.warnings += [_MEV] if (events.jets.pt > 20_000).any() else []
        if "leptons" in output.keys:
            events = replace(events, leptons=output.objects("leptons"), isolated=True)
        if "met" in output.keys:
            events = replace(events, met=output.met())
        if "tags" in output.keys:
            tags = hook_tags(output, events, self._analysis)
        elif "jets" in output.keys:
            tags = tags_by_settings(events, prepared.layout, lambda tagger: output.jet_field(tagger.leaf))
        weights, varied, warnings = output.weights()
        self.warnings += warnings
        self.warnings += repeated_weight_warnings(weights, events.generator_weight, prepared.layout.weight)
        varied = {name: events.weight * values for name, values in varied.items()}
        events = self._with_cuts(replace(events, weight=events.weight * weights), output.cuts())
        passing = np.all([np.ones(len(weights), dtype=bool), *events.cuts.values()], axis=0)
        return replace(prepared, events=events, tags=tags, varied_weights=varied, columns=output.columns(passing))

    @cached_property
    def _nanoevents(self) -> Any:
        events = self._source.nanoevents(self._analysis.input.schema, self._role)
        return ak.with_parameter(events, "metadata", {**events.metadata, **self._analysis.input._hook_metadata()})

    def _with_cuts(self, events: Events, cuts: Mapping[str, Array]) -> Events:
        if taken := events.cuts.keys() & cuts.keys():
            raise InputError(f"{self._call(None)}: the cutflow has a row '{min(taken)}' already. Rename that cut.")
        return replace(events, cuts={**events.cuts, **cuts})

    def _entries(self, shift: str | None) -> str:
        first, last = self._source.first_entry, self._source.first_entry + self._source.events - 1
        return f"on {self._source.path}, entries {first} to {last}" + (f", under the shift {shift}" if shift else "")

    def _call(self, shift: str | None) -> str:
        hook = self._analysis.input.prepare
        return f"The hook {hook.name if hook else ''}, {self._entries(shift)}"


def chunk_events(
    file: EventFile, layout: Layout, analysis: Analysis, start: int, stop: int, metadata: Mapping[str, Any]
) -> ChunkEvents:
    return ChunkEvents(FileSource(file, start, stop, metadata), layout, analysis, {})
