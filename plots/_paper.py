"""The paper's figures that do not come from a fit."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import mplhep
import numpy as np

from energypeak._results.binned import Binned
from energypeak._results.spectra import LABELS
from energypeak.plots._constraints import plot_constraints, plot_sensitivity
from energypeak.plots._style import BLUE, ORANGE, saved_figure

_BIN_WIDTH, _HIGHEST_ENERGY = 10.0, 1200.0


def save_spectrum_figures(
    directory: Path,
    name: str,
    signal: Mapping[str, Binned],
    observables: Sequence[float],
    light_masses: Sequence[float],
) -> None:
    edges = np.arange(0, _HIGHEST_ENERGY + 1, _BIN_WIDTH)
    with saved_figure(directory, f"{name}_steps") as figure:
        ax = figure.subplots()
        for key, colour, label in (
            ("energy", "black", "All b jets"),
            ("energy_step1", BLUE, "gluino decay"),
            ("energy_step2", ORANGE, "sbottom decay"),
        ):
            if key in signal:
                mplhep.histplot(
                    signal[key].rebinned(edges).values[0] / _BIN_WIDTH,
                    edges,
                    ax=ax,
                    color=colour,
                    lw=1.8,
                    yerr=False,
                    label=label,
                )
        for peak, colour in zip(observables[:2], (BLUE, ORANGE), strict=True):
            ax.axvline(peak, color=colour, ls=":")
        ax.set(xlabel=LABELS["energy"], ylabel="Entries / GeV", xlim=(0, _HIGHEST_ENERGY))
        ax.legend(title="Dotted: rest-frame energies", alignment="left")
    with saved_figure(directory, f"{name}_constraints", (5.0 * len(light_masses), 5.0)) as figure:
        for ax, light_mass in zip(figure.subplots(1, len(light_masses)), light_masses, strict=True):
            plot_constraints(observables, light_mass, ax=ax)
    with saved_figure(directory, f"{name}_sensitivity", (13.0, 5.6)) as figure:
        left, right = figure.subplots(1, 2)
        plot_sensitivity(observables, "heaviest", ax=left)
        plot_sensitivity(observables, "lightest", ax=right)
