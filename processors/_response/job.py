"""The job that goes to the workers."""

from dataclasses import dataclass
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.chain import Visible
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._response.decay_tree import find_chains, particle_branches
from energypeak.processors._response.tallies import tallies_of
from energypeak.processors._running.chunks import Chunk
from energypeak.processors._selection.chunk import chunk_events
from energypeak.processors._selection.cuts import select
from energypeak.processors._selection.seen import Seen


@dataclass(frozen=True)
class Learner:
    analysis: Analysis

    @property
    def settings(self) -> object:
        return "response of any kind", self.analysis._selection(), self.analysis.chain, self.analysis.truth

    def __call__(self, file: EventFile, chunk: Chunk) -> dict[str, Any]:
        analysis, branches = self.analysis, particle_branches(file.branches(), file.path)
        read = chunk_events(file, chunk.file.layout, analysis, chunk.start, chunk.stop, chunk.metadata)
        events, (tags, tag_weight) = read.nominal.events, read.nominal.tags(analysis.tagging)
        seen = Seen(events, tags, analysis)
        selected = select(events, seen, analysis.cuts, tag_weight)
        # In a scan, the events of the other models have no weight.
        wanted, choices = events.finite & (events.weight != 0), read.nominal.layout.choices()
        columns = file.read(branches, chunk.start, chunk.stop)
        return {
            "events": int(wanted.sum()),
            "detectors": {(tuple((key, choices[key]) for key in _choices_of(analysis.chain.emitted[0])), tag_weight)},
            "warnings": set(read.warnings),
            "chains": {
                codes: tallies_of(chains, events, seen, selected, analysis.chain)
                for codes, chains in find_chains(columns, branches, wanted, analysis)
            },
        }


def _choices_of(kind: Visible) -> tuple[str, ...]:
    """The keys under which a cutflow records the branches that this kind is read from."""
    if kind in ("bjet", "jet"):
        return "jets", "tagging"
    return ("leptons",) if kind == "lepton" else (f"visible.{kind}",)
