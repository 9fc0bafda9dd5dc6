"""Draws the picture that opens the README and the first tutorial: python docs/images/why_the_peak_stays.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

REST_FRAME_ENERGY = 80.0  # GeV
COLOURS = ("#3f90da", "#ffa90e", "#832db6")
ENERGIES = np.linspace(1, 300, 1500)


def spectrum_of(rapidities):
    """Per GeV. A parent of rapidity y spreads its massless daughter evenly between E* exp(-y) and E* exp(y)."""
    reached = np.abs(np.log(ENERGIES / REST_FRAME_ENERGY)) < rapidities[:, None]
    heights = 1 / (2 * REST_FRAME_ENERGY * np.sinh(rapidities))
    return (reached * heights[:, None]).mean(axis=0)


def draw_single_speeds(ax):
    for speed, colour in zip((0.35, 0.6, 0.85), COLOURS, strict=True):
        spectrum = spectrum_of(np.arctanh([speed]))
        ax.fill_between(ENERGIES, spectrum, color=colour, alpha=0.25, lw=0)
        ax.plot(ENERGIES, spectrum, color=colour, label=f"Parent at {speed} c")
    ax.set_title("One speed gives a box that holds E*")


def draw_mixtures(ax):
    random = np.random.default_rng(1)
    for name, scale, colour in zip(("Slow", "Faster", "Very fast"), (0.14, 0.24, 0.4), COLOURS, strict=True):
        spectrum = spectrum_of(random.gamma(4, scale, 20_000))
        ax.plot(ENERGIES, spectrum, color=colour, lw=2, label=f"{name} parents")
    ax.set_title("So any mixture of speeds peaks at E*")


figure = Figure(figsize=(9, 3.3), layout="constrained")
for axes, draw in zip(figure.subplots(1, 2), (draw_single_speeds, draw_mixtures), strict=True):
    draw(axes)
    axes.axvline(REST_FRAME_ENERGY, color="#bd1f01", ls="--", label="Rest-frame energy E*")
    axes.set(xlabel="Daughter's energy in the laboratory [GeV]", ylabel="Daughters per GeV", yticks=[])
    axes.set(xlim=(0, 300), ylim=(0, 0.0185))
    axes.legend(frameon=False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
