"""The share of each dataset that survives each cut."""

import numpy as np
from matplotlib.axes import Axes

from energypeak._results.cutflow import Cutflow
from energypeak.plots._fit import shortened
from energypeak.plots._style import COLOURS, literal


def draw_cutflow(cutflow: Cutflow, datasets: list[str], ax: Axes) -> None:
    flows = {name: cutflow.datasets[name].cuts for name in datasets[: len(COLOURS)]}
    cuts = list(dict.fromkeys(row.name for rows in sorted(flows.values(), key=len, reverse=True) for row in rows))
    height = 0.8 / len(flows)
    for index, (name, rows) in enumerate(flows.items()):
        positions = np.array([cuts.index(row.name) for row in rows]) + (index + 0.5) * height - 0.4
        shares = [row.weighted / (rows[0].weighted or 1) for row in rows]
        bars = ax.barh(positions, shares, height, color=COLOURS[index], label=literal(shortened(name)))
        ax.bar_label(
            bars,
            [f"{row.events}" if row.xsec_fb is None else f"{row.xsec_fb:.4g} fb" for row in rows],
            padding=3,
            fontsize=10,
        )
    ax.set_yticks(range(len(cuts)), [literal(cut) for cut in cuts])
    ax.set(xlabel="Fraction of the sum of weights", xlim=(0, 1.25), ylim=(len(cuts) - 0.5, -0.5))
    ax.tick_params(axis="y", which="both", length=0)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
