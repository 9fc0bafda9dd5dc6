"""What a chunk gives back, in forms that coffea adds up, and what can be said only once they have been."""

from collections.abc import Mapping
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError, suggestion
from energypeak._results.spectra import Histogram
from energypeak.processors._selection.chunk import ChunkEvents, Prepared
from energypeak.processors._selection.filling import SIGNAL_REGION, Filling


def chunk_output(chunk: ChunkEvents, filling: Filling, analysis: Analysis, file: str) -> dict[str, Any]:
    """Its "histograms" are plain sums, which `scaled_histograms` turns into `hist.Hist` objects."""
    nominal = chunk.nominal
    return {
        "histograms": filling.histograms,
        "cutflow": filling.cutflows[SIGNAL_REGION],
        "regions": {name: cutflow for name, cutflow in filling.cutflows.items() if name is not SIGNAL_REGION},
        "sum_of_weights": float(nominal.events.generator_weight.sum()),
        "warnings": {*chunk.warnings, *_unused_controls(nominal, analysis)},
        "notes": dict(nominal.events.notes),
        "shifts": dict(chunk.shifts_with_effect),
        "names": {_returned_names(nominal)},
        "branches": {file: set(_definitions(nominal, analysis).items())},
    }


def scaled_histograms(output: Mapping[str, Any], scale: float) -> dict[str, Histogram]:
    """The histograms of one output or of a sum of them, with every weight multiplied by `scale`."""
    return {key: sums.histogram(scale) for key, sums in output.get("histograms", {}).items()}


def finished(output: Mapping[str, Any]) -> list[str]:
    """The warnings for a dataset, from the sum of its chunks' outputs."""
    _check_chunks_agree(sorted(output.get("names", ())))
    warnings = sorted(output.get("warnings", ()))
    for text, count in output.get("notes", {}).items():
        if count:
            warnings.append(f"{count} event(s) {text}")
    for shift, chunks_changed in output.get("shifts", {}).items():
        if not chunks_changed:
            warnings.append(f"the shift {shift} changes nothing, so it adds no error. Does the hook know that name?")
    return warnings


def _unused_controls(nominal: Prepared, analysis: Analysis) -> list[str]:
    known = [*analysis._control_variables(), *nominal.columns]
    return [
        f"controls.{name} has no effect, since the hook returns no such column. {suggestion(name, known)}"
        for name in analysis.controls
        if name not in known
    ]


def _returned_names(nominal: Prepared) -> tuple[str, ...]:
    """The names that a hook chooses, which must be the same in every chunk of a dataset."""
    returned = {"cut": nominal.events.cuts, "column": nominal.columns, "weight variation": nominal.varied_weights}
    return tuple(f"{kind} '{name}'" for kind, names in returned.items() for name in names)


def _check_chunks_agree(variants: list[tuple[str, ...]]) -> None:
    if len(variants) > 1:
        difference = min(set(variants[0]) ^ set(variants[1]), default="the order of its cuts")
        raise InputError(
            f"input.prepare: the hook's output differs between chunks or files of one dataset, in {difference}. "
            "Return the same names each time."
        )


def _definitions(nominal: Prepared, analysis: Analysis) -> dict[str, str]:
    """For the record: which branches were read, and what became of leptons near jets."""
    definitions = nominal.layout.choices()
    radius = analysis.objects.merge_leptons
    if not radius:
        return definitions
    if not nominal.events.reconstructed:
        overlap = f"a lepton is added to a jet within ΔR {radius:g}"
    elif nominal.events.isolated:
        overlap = f"a jet is dropped for a lepton within ΔR {radius:g}"
    else:
        overlap = f"a jet is dropped for a lepton within ΔR {radius:g}, unless that has under half its pT"
    return definitions | {"overlap": overlap}
