"""Weights as users write them: `a`, `a[3]` or `a/b`."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError, nearest
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import Format, TextFormat
from energypeak.processors._formats.momenta import collections_of

NAMED_WEIGHT = "wgt_"  # in a converted file, followed by the generator's name for it
SKIM_RESCALE = "skimRescaleGenWeight"  # PocketCoffea's: the sum of weights before its skim, over that after
_WEIGHT_LIKE = re.compile(r"(?i:weight|scalefactor|^wgt_)|(^|_)SF|SF($|_)")


class Term(NamedTuple):
    branch: str
    position: int | None


def factor_terms(factor: str) -> list[Term]:
    """Any after the first divides."""
    matches = [re.fullmatch(r"(.*?)(?:\[(\d+)\])?", term.strip(), re.DOTALL) for term in factor.split("/")]
    return [Term(match[1], int(match[2]) if match[2] else None) for match in matches if match]


def named_weight(name: str) -> str:
    """The branch for one of a generator's named weights."""
    return NAMED_WEIGHT + re.sub(r"[^\w.=+-]", "_", name.strip(), flags=re.ASCII)


def named_weight_columns(names: Sequence[str], events: Sequence[Mapping[str, float]]) -> dict[str, Array]:
    """NaN where an event lacks one."""
    return {named_weight(name): np.array([event.get(name, np.nan) for event in events], dtype=float) for name in names}


def weight_like(names: Collection[str]) -> list[str]:
    counters = {f"n{name}" for name in names} | {f"{name}_size" for name in names}
    bookkeeping = (".fBits", ".fUniqueID")
    return sorted(n for n in names if _WEIGHT_LIKE.search(n) and n not in counters and not n.endswith(bookkeeping))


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
    for branch, position in factor_terms(factor):
        if branch not in names:
            near = nearest(branch, weight_like(names))
            hint = f"Did you mean '{near}'?" if near else "`energypeak inspect` lists its weights."
            raise BadFile(file, f"has no branch '{branch}', for {key}. Keep it when skimming, or correct that. {hint}")
        owner = branch.rpartition(format.separator)[0] if format.separator == "." else branch.partition("_")[0]
        if position is None and owner in collections_of(names, format):
            raise InputError(
                f"{file}: {key}: '{branch}' has a value for each {owner}, and a weight is one number an event. "
                f"Combine them in input.prepare, or pick one, as in {branch}[0]."
            )
    return factor
