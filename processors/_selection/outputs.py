"""What a chunk gives back, in forms that coffea adds up, and what can be said only once they have been."""

from collections.abc import Mapping
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError, suggestion
from energypeak._results.spectra import Histogram
from energypeak.processors._selection.chunk import ChunkEvents
from energypeak.processors._selection.filling import Filling


def chunk_output(chunk: ChunkEvents, filling: Filling, analysis: Analysis, file: str) -> dict[str, Any]:
    nominal = chunk.nominal
    events = nominal.events
    known = [*analysis._control_variables(), *nominal.columns]
    unused = [
        f"controls.{name} has no effect, since the hook returns no such column. {suggestion(name, known)}"
        for name in analysis.controls
        if name not in known
    ]
    returned = {"cut": events.cuts, "column": nominal.columns, "weight variation": nominal.varied_weights}
    return {
        "histograms": filling.histograms,
        "cutflow": filling.cutflows[None],
        "regions": {name: cutflow for name, cutflow in filling.cutflows.items() if name},
        "sum_of_weights": float(events.generator_weight.sum()),
        "warnings": {*chunk.warnings, *unused},
        "notes": dict(events.notes),
        "shifts": dict(chunk.shifts_with_effect),
        "names": {tuple(f"{kind} '{name}'" for kind, names in returned.items() for name in names)},
        "branches": {file: set(_definitions(chunk, analysis).items())},
    }


def _definitions(chunk: ChunkEvents, analysis: Analysis) -> dict[str, str]:
    nominal = chunk.nominal
    definitions = nominal.layout.choices()
    if radius := analysis.objects.merge_leptons:
        events = nominal.events
        rule = "a jet is dropped for a lepton" if events.reconstructed else "a lepton is added to a jet"
        unless = ", unless that has under half its pT" if events.reconstructed and not events.isolated else ""
        definitions["overlap"] = f"{rule} within ΔR {radius:g}{unless}"
    return definitions


def scaled_histograms(output: Mapping[str, Any], scale: float) -> dict[str, Histogram]:
    """A dataset's histograms, from the sum of its chunks' outputs, with every weight multiplied by `scale`."""
    return {key: histogram * scale for key, histogram in output.get("histograms", {}).items()}


def finished(output: Mapping[str, Any]) -> list[str]:
    """The warnings for a dataset, from the sum of its chunks' outputs."""
    if len(variants := sorted(output.get("names", ()))) > 1:
        odd = min(set(variants[0]) ^ set(variants[1]), default="the order of its cuts")
        raise InputError(
            f"input.prepare: the hook's output differs between chunks or files of one dataset, in {odd}. "
            "Return the same names each time."
        )
    return [
        *sorted(output.get("warnings", ())),
        *(f"{count} event(s) {text}" for text, count in output.get("notes", {}).items() if count),
        *(
            f"the shift {shift} changes nothing, so it adds no error. Does the hook know that name?"
            for shift, chunks in output.get("shifts", {}).items()
            if not chunks
        ),
    ]
