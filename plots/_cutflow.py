"""The share of each process that survives each cut."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from energypeak._results.cutflow import Cutflow
from energypeak._results.names import label
from energypeak._results.yields import cut_names
from energypeak.plots._drawing import Drawing, Heading
from energypeak.plots._style import COLOURS, literal, shortened

_MOST_PROCESSES = 5
_CAPTION = "The share of each process's weight that is left after each cut, and the weighted events that this is."


def cutflow_drawings(cutflow: Cutflow, heading: Heading, datasets: Sequence[str] | None = None) -> Iterator[Drawing]:
    chosen = [item for item in cutflow.processes().items() if datasets is None or item[1][0] in datasets]
    processes = dict(chosen[:_MOST_PROCESSES])
    if cuts := cut_names(cutflow, [name for names in processes.values() for name in names]):
        size = (6.0, 1.8 + max(0.2 * len(processes), 0.3) * (len(cuts) + 1))
        caption = _CAPTION + f" The first {_MOST_PROCESSES} processes are shown." * (len(chosen) > len(processes))
        yield Drawing("cutflow", caption, heading, {"": partial(_draw, cutflow, heading, processes, cuts)}, size)


def _draw(cutflow: Cutflow, heading: Heading, processes: Mapping[str, list[str]], cuts: list[str], ax: Axes) -> None:
    height = 0.8 / len(processes)
    for index, (process, names) in enumerate(processes.items()):
        left: dict[int, float] = {}
        for row in (row for name in names for row in cutflow.datasets[name].cuts):
            left[cuts.index(row.name)] = left.get(cuts.index(row.name), 0.0) + row.weighted
        weights, name = np.array(list(left.values())), literal(shortened(label(process, heading.settings), 24))
        positions = np.array(list(left)) + (index + 0.5) * height - 0.4
        bars = ax.barh(positions, weights / (left.get(0) or 1), height, color=COLOURS[index], label=name)
        ax.bar_label(bars, [f"{w:.0f}" if abs(w) >= 100 else f"{w:.3g}" for w in weights], padding=3, fontsize=10)
    ax.set_yticks(range(len(cuts)), [literal(shortened(cut)) for cut in cuts])
    room = 0.35 * len(processes) ** 0.5 + (len(processes) < 3)  # for the legend
    ax.set(xlabel="Share of the sum of weights", xlim=(0, 1.25), ylim=(len(cuts) - 0.5, -0.9 - room))
    ax.tick_params(axis="y", which="both", length=0)
    ax.legend(loc="upper center", ncols=2, borderpad=0.2)
