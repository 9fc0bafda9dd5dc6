"""Numbers about a whole sample that an ntuple repeats in every event: its sum of weights, and its cross-section."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import awkward as ak
import numpy as np

from energypeak._config.foreign_keys import our_name_for, unit_of_cross_section
from energypeak.processors._formats.format import Statement

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile

_WORTH_A_LOOK = re.compile(r"(?i)sum|xs|cross")


def distinct_rows(file: "EventFile", branches: Sequence[str]) -> list[tuple[float, ...]]:
    """Each combination of values that these branches have in some event."""
    rows: set[tuple[float, ...]] = set()
    for pieces in zip(*(file.in_pieces(branch, file.events) for branch in branches), strict=True):
        table = np.nan_to_num([ak.to_numpy(ak.ravel(piece)).astype(float) for piece in pieces])
        starts_a_run = np.append(True, (np.diff(table, axis=1) != 0).any(axis=0))
        rows.update(map(tuple, table.T[starts_a_run].tolist()))
    return sorted(rows)


def unread_normalisation(file: "EventFile") -> Statement:
    """Warnings of branches that are named like those numbers, in a tree that does not say just what they mean."""
    sum_doubt = None
    xsec_doubt = None
    for name in sorted(filter(_WORTH_A_LOOK.search, file.branches())):
        meaning = "xsec" if unit_of_cross_section(name) else our_name_for(name)
        value = _first_number(file, name) if meaning else None
        if value in (None, 0, 1):  # placeholders
            continue
        if meaning == "sum_of_weights":
            sum_doubt = (
                f"has {name} = {value:.10g} in its events, which is not used. If that is from before a skim, the "
                "normalisation is too high: give the whole dataset's as sum_of_weights."
            )
        elif meaning == "xsec":
            xsec_doubt = f"its events have {name} = {value:.6g}, which is not used. Give it as xsec, in pb."
    return Statement(sum_doubt=sum_doubt, xsec_doubt=xsec_doubt)


def _first_number(file: "EventFile", branch: str) -> float | None:
    values = file.read([branch], 0, 1)[branch].tolist() if file.events else []
    return float(values[0]) if values and isinstance(values[0], int | float) else None
