"""Certified luminosity, triggers and filters: the cuts that need only a setting."""

from collections.abc import Sequence

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._config.preparation import Preparation
from energypeak._config.user_files import GoldenJson
from energypeak._errors import InputError, suggestion
from energypeak.processors._selection.sources import ChunkSource

CERTIFIED_ROW = "certified luminosity"


def preselection(source: ChunkSource, settings: Preparation, *, is_data: bool) -> tuple[dict[str, Array], list[str]]:
    """Rows of the cutflow, and warnings. Simulation gets the same rows, and is all certified."""
    cuts = {}
    warnings = []
    if settings.golden_json and is_data:
        runs, blocks = _read(source, "golden_json", ["run", "luminosityBlock"])
        cuts[CERTIFIED_ROW] = is_certified(runs, blocks, settings.golden_json)
        warnings += _other_years(runs, settings.golden_json)
    elif settings.golden_json:
        cuts[CERTIFIED_ROW] = np.ones(source.events, dtype=bool)

    if settings.triggers:
        # Menus change between runs, so a file may lack some of the paths.
        present = [name for name in settings.triggers if name in source.branches]
        fired = _read(source, "triggers", present or settings.triggers)
        cuts["triggers"] = np.any(fired, axis=0)
        warnings += [
            f"some files have no trigger {name}, which counts as not fired there. Check its name."
            for name in settings.triggers
            if name not in present
        ]

    if settings.filters:
        passed = _read(source, "filters", settings.filters)
        cuts["filters"] = np.all(passed, axis=0)
    return cuts, warnings


def is_certified(runs: Array, blocks: Array, files: Sequence[GoldenJson]) -> Array:
    """For each event's run and luminosity block, whether it lies in a span of any of the files."""
    spans = np.array([span for file in files for span in file.blocks], dtype=np.uint64).reshape(-1, 3)
    span_runs, first_blocks, last_blocks = spans.T
    starts = np.sort(_block_id(span_runs, first_blocks))
    ends = np.sort(_block_id(span_runs, last_blocks))

    wanted = _block_id(runs, blocks)
    spans_begun = np.searchsorted(starts, wanted, side="right")
    spans_ended = np.searchsorted(ends, wanted, side="left")
    inside: Array = spans_begun > spans_ended  # this holds even where spans overlap
    return inside


def _block_id(runs: Array, blocks: Array) -> Array:
    """One number that sorts by run and then by block."""
    both: Array = runs.astype(np.uint64) << np.uint64(32) | blocks.astype(np.uint64)
    return both


def _other_years(runs: Array, files: Sequence[GoldenJson]) -> list[str]:
    """A warning, if some runs lie before or after all those of every file."""
    covered = np.zeros(len(runs), dtype=bool)
    for file in files:
        if not file.blocks:
            raise InputError(f"input.golden_json: {file.name} comes from stored settings. Name the file yourself.")
        first_run = file.blocks[0][0]
        last_run = file.blocks[-1][0]
        covered |= (runs >= first_run) & (runs <= last_run)
    if covered.all():
        return []
    names = ", ".join(file.name for file in files)
    return [f"some runs lie outside those of {names}, and are dropped. Is it for this year?"]


def _read(source: ChunkSource, key: str, names: Sequence[str]) -> list[Array]:
    """A slip in the settings is no fault of one file's, so it is never skipped."""
    for name in names:
        if name not in source.branches:
            raise InputError(f"input.{key}: {source.path} has no branch '{name}'. {_hint(name, source)}")
    columns = source.read(names)
    for name, column in columns.items():
        if column.ndim != 1 or ak.to_numpy(column).dtype.kind not in "biu":
            raise InputError(f"input.{key}: '{name}' in {source.path} is not one boolean or integer an event.")
    return [ak.to_numpy(columns[name]) for name in names]


def _hint(name: str, source: ChunkSource) -> str:
    similar = [branch for branch in source.branches if name.lower()[:4] in branch.lower()]
    hint = suggestion(name, similar)
    return hint if hint.startswith("Did") else "`energypeak inspect` lists its triggers and filters."
