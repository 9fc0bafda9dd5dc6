"""Certified luminosity, triggers and filters: the cuts that need only a setting."""

from collections.abc import Sequence

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._config.preparation import Preparation
from energypeak._config.user_files import GoldenJson
from energypeak._errors import InputError, suggestion
from energypeak.processors._selection.sources import Source

CERTIFIED_ROW = "certified luminosity"


def preselection(source: Source, settings: Preparation, *, is_data: bool) -> tuple[dict[str, Array], list[str]]:
    """Rows of the cutflow, and warnings. Simulation gets the same rows, and is all certified."""
    cuts, warnings = {}, []
    if settings.golden_json and is_data:
        runs, blocks = _read(source, "golden_json", ["run", "luminosityBlock"])
        cuts[CERTIFIED_ROW] = is_certified(runs, blocks, settings.golden_json)
        warnings += _other_years(runs, settings.golden_json)
    elif settings.golden_json:
        cuts[CERTIFIED_ROW] = np.ones(source.events, dtype=bool)
    if settings.triggers:
        # Menus change between runs, so a file may lack some of the paths.
        present = [name for name in settings.triggers if name in source.branches]
        cuts["triggers"] = np.any(_read(source, "triggers", present or settings.triggers), axis=0)
        warnings += [
            f"some files have no trigger {name}, which counts as not fired there. Check its name."
            for name in settings.triggers
            if name not in present
        ]
    if settings.filters:
        cuts["filters"] = np.all(_read(source, "filters", settings.filters), axis=0)
    return cuts, warnings


def is_certified(runs: Array, blocks: Array, files: Sequence[GoldenJson]) -> Array:
    run, first, last = np.array([span for file in files for span in file.blocks], dtype=np.uint64).reshape(-1, 3).T
    starts, ends = np.sort(_block_id(run, first)), np.sort(_block_id(run, last))
    wanted = _block_id(runs, blocks)
    # Inside a span, more spans have begun than have ended. This holds even where they overlap.
    inside: Array = np.searchsorted(starts, wanted, side="right") > np.searchsorted(ends, wanted, side="left")
    return inside


def _block_id(runs: Array, blocks: Array) -> Array:
    both: Array = runs.astype(np.uint64) << np.uint64(32) | blocks.astype(np.uint64)
    return both


def _other_years(runs: Array, files: Sequence[GoldenJson]) -> list[str]:
    covered = np.zeros(len(runs), dtype=bool)
    for file in files:
        if not file.blocks:
            raise InputError(f"input.golden_json: {file.name} comes from stored settings. Name the file yourself.")
        covered |= (runs >= file.blocks[0][0]) & (runs <= file.blocks[-1][0])
    names = ", ".join(file.name for file in files)
    return [] if covered.all() else [f"some runs lie outside those of {names}, and are dropped. Is it for this year?"]


def _read(source: Source, key: str, names: Sequence[str]) -> list[Array]:
    """A slip in the settings is no fault of one file's, so it is never skipped."""
    for name in names:
        if name not in source.branches:
            hint = suggestion(name, [branch for branch in source.branches if name.lower()[:4] in branch.lower()])
            hint = hint if hint.startswith("Did") else "`energypeak inspect` lists its triggers and filters."
            raise InputError(f"input.{key}: {source.path} has no branch '{name}'. {hint}")
    columns = source.read(names)
    for name, column in columns.items():
        if column.ndim != 1 or ak.to_numpy(column).dtype.kind not in "biu":
            raise InputError(f"input.{key}: '{name}' in {source.path} is not one boolean or integer an event.")
    return [ak.to_numpy(columns[name]) for name in names]
