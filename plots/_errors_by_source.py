"""Each source's signed shifts, beside the totals."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from energypeak._results.error_table import Entry, Row, leading_keys, source_rows, total_rows
from energypeak._results.names import quantity_name
from energypeak._results.result import Result
from energypeak.plots._drawing import Drawing
from energypeak.plots._fit import heading_of
from energypeak.plots._style import BLUE, GREY, ORANGE, RED, literal, shortened

_MOST_SOURCES = 15
_CAPTION = (
    "How far each source moves the result, largest first. Whiskers are a shift's own statistical noise. "
    "A group, a set of variations and the totals have no sign, and span both sides."
)


def error_drawings(result: Result) -> Iterator[Drawing]:
    keys = leading_keys(result)
    if not (rows := source_rows(result, keys)):
        return
    if len(rest := rows[_MOST_SOURCES:]) > 1:
        sums = {key: Entry(math.hypot(*(row.entries[key].error or 0 for row in rest))) for key in keys}
        rows[_MOST_SOURCES:] = [Row(f"{len(rest)} smaller", sums)]
    totals = total_rows(result, keys)
    panels = {key: partial(_draw, rows, totals, key, quantity_name(key, result.settings)) for key in keys}
    size = (4.8 if len(keys) > 1 else 6.5, 2.0 + 0.36 * (len(rows) + len(totals)))
    yield Drawing("systematics", _CAPTION, heading_of(result), panels, size, shared_rows=True)


def _draw(sources: Sequence[Row], totals: Sequence[Row], key: str, name: str, ax: Axes) -> None:
    rows, reach = [*sources, *totals], 0.0
    for at, row in enumerate(rows):
        entry = row.entries[key]
        if entry.error is None:
            ax.annotate(" unknown", (0, at), va="center", size="small")
        elif not entry.shifts:
            ax.barh(at, 2 * entry.error, 0.6, -entry.error, color=RED if at == len(sources) else GREY)
        places = (at - 0.17, at + 0.17) if len(entry.shifts) > 1 else (at,)
        for place, shift, colour in zip(places, entry.shifts, (BLUE, ORANGE), strict=False):
            if shift is not None:
                ax.barh(place, shift, 0.34, xerr=entry.noise, color=colour, error_kw={"lw": 1})
        reach = max(reach, (entry.error or 0) + (entry.noise or 0))
    ax.axvline(0, color="black", lw=0.8)
    ax.axhline(len(sources) - 0.5, color="black", lw=0.8, ls=":")
    ax.set_yticks(range(len(rows)), [literal(shortened(row.name)) for row in rows])
    reach = 1.15 * reach or 1
    ax.set(xlabel=literal(f"Shift of the {name} [GeV]"), xlim=(-reach, reach), ylim=(len(rows) - 0.4, -2))
    ax.tick_params(axis="y", which="both", length=0)
    ax.locator_params(axis="x", nbins=5)
    if any(row.entries[key].shifts for row in rows):
        handles: list[Artist] = [Patch(color=BLUE, label="Up"), Patch(color=ORANGE, label="Down")]
        if any(row.entries[key].noise for row in rows):
            handles.append(Line2D([], [], color="black", lw=1, label="Noise"))
        ax.legend(handles=handles, loc="upper center", ncols=3, columnspacing=1, handlelength=1.2)
