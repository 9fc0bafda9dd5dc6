"""Weights as users write them: `a`, `a[3]` or `a/b`."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._errors import nearest
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import Format, TextFormat
from energypeak.processors._formats.momenta import collections_of

NAMED_WEIGHT = "wgt_"  # in a converted file, followed by the generator's name for it
SKIM_RESCALE = "skimRescaleGenWeight"  # PocketCoffea's: the sum of weights before its skim, over that after
_WEIGHT_LIKE = re.compile(r"(?i:weight|scalefactor|^wgt_)|(^|_)SF|SF($|_)")
# ATLAS's tracks, isolation and jets' constituents; EDM4hep's links, and its weight, which it finds itself; and sums.
_NO_WEIGHT = re.compile(r"GSF|MaxWeight|AMVF|constituent|(Associations?|Links?|Header)\.weight|(?i:sum\w*weight)")
_CORRECTION_LIKE = re.compile(
    r"SF|^(pu|PU|PS|ps)|_(pu|PU|sf)|(?i:scale|pile|tag|jvt|trig|lep|muon|ele|prefir|pdf|beam|toppt|lumi|reweight)"
)


class WeightTerm(NamedTuple):
    branch: str
    position: int | None


def factor_terms(factor: str) -> list[WeightTerm]:
    """Any after the first divides."""
    matches = [re.fullmatch(r"(.*?)(?:\[(\d+)\])?", term.strip(), re.DOTALL) for term in factor.split("/")]
    return [WeightTerm(match[1], int(match[2]) if match[2] else None) for match in matches if match]


def named_weight(name: str) -> str:
    """The branch for one of a generator's named weights."""
    return NAMED_WEIGHT + re.sub(r"[^\w.=+-]", "_", name.strip(), flags=re.ASCII)


class NamedWeights:
    """Gathers a generator's weights, of which an event may have a thousand, as rows of numbers."""

    def __init__(self) -> None:
        self._positions: dict[str, int] = {}
        self._written: list[str] | None = None

    def row(self, weights: Mapping[str, float]) -> Array:
        positions = [self._positions.setdefault(name, len(self._positions)) for name in weights]
        row = np.full(len(self._positions), np.nan)
        row[positions] = list(weights.values())
        return row

    def columns(self, rows: Sequence[Array]) -> dict[str, Array]:
        """The first batch decides the branches. NaN marks an event that lacks a weight."""
        if self._written is None:
            self._written = list(map(named_weight, self._positions))
        table = np.full((len(self._positions), len(rows)), np.nan)
        for entry, row in enumerate(rows):
            table[: len(row), entry] = row
        return dict(zip(self._written, table, strict=False))


def weight_like(names: Collection[str]) -> list[str]:
    counters = {f"n{name}" for name in names} | {f"{name}_size" for name in names}
    bookkeeping = (".fBits", ".fUniqueID", ".ID")
    found = (name for name in names if _WEIGHT_LIKE.search(name) and not _NO_WEIGHT.search(name))
    return sorted(name for name in found if name not in counters and not name.endswith(bookkeeping))


def resolved_factor(
    factor: str, key: str, names: Collection[str], format: Format, file: str, *, relative_to: str | None = None
) -> str:
    """A factor in terms of the file's branches. `key` is the setting that it came from.

    A generator's named weight stands in place of the nominal one, so alone it is divided by `relative_to`.
    """
    if isinstance(format, TextFormat):
        branch = factor if factor in names else named_weight(factor)
        if branch in names and branch.startswith(NAMED_WEIGHT):
            return f"{branch}/{relative_to}" if relative_to else branch
    for branch, _ in factor_terms(factor):
        if branch not in names:
            near = nearest(branch, weight_like(names))
            hint = f"Did you mean '{near}'?" if near else "`energypeak inspect` lists its weights."
            raise BadFile(file, f"has no branch '{branch}', for {key}. Keep it when skimming, or correct that. {hint}")
    return factor


def marks_simulation(weight: str) -> bool:
    """CMS's collision data has prefiring weights too."""
    return "prefiring" not in weight.lower()


def may_be_the_generators(weight: str, names: Collection[str], format: Format) -> bool:
    """Whether a branch that is named like a weight is neither a correction, nor a variation, nor an object's."""
    return not _CORRECTION_LIKE.search(weight) and not owner_of(weight, names, format)


def owner_of(branch: str, names: Collection[str], format: Format) -> str | None:
    """The collection that a branch belongs to by its name."""
    return next((name for name in collections_of(names) if branch.startswith(format.branch(name, ""))), None)
