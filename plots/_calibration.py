"""The calibration's lines, and its leave-one-out closure."""

from pathlib import Path

import numpy as np

from energypeak._io.display import plus_minus
from energypeak._results.calibration import Calibration, line_design
from energypeak.plots._fit import shortened
from energypeak.plots._style import BLUE, GREY, RED, literal, saved_figure


def save_calibration_figures(calibration: Calibration, directory: Path) -> None:
    points, covariance = calibration.points.values(), np.array(calibration.covariance)
    size = len(calibration.lines)
    with saved_figure(directory, "calibration", (0.8 + 4.8 * size, 5.0)) as figure:
        axes = figure.subplots(1, size, squeeze=False)[0]
        for at, (ax, (name, line)) in enumerate(zip(axes, calibration.lines.items(), strict=True)):
            true = np.mean(line.range) + np.ptp(line.range) * np.linspace(-0.6, 0.6, 50)
            design = line_design(np.outer(true - line.pivot, np.eye(size)[at]))[:, at]
            fitted = line.offset + line.slope * (true - line.pivot)
            band = np.sqrt(np.einsum("rp,pq,rq->r", design, covariance, design))
            ax.fill_between(true, fitted - band, fitted + band, color=BLUE, alpha=0.25, lw=0)
            ax.plot(true, fitted, color=BLUE, label=f"Slope {plus_minus(line.slope, line.slope_error)}")
            ax.plot(true, true, ":", color=GREY, label="Fitted = true")
            x, y, error = np.array([(point.true[name], point.fitted[name], point.errors[name]) for point in points]).T
            for other, slope in line.cross_slopes.items():
                y -= [slope * (point.true[other] - calibration.lines[other].pivot) for point in points]
            label = "Samples, less cross terms" if line.cross_slopes else "Samples"
            ax.errorbar(x, y, error, fmt="o", ms=4, color="black", label=label)
            ax.set(xlabel=literal(f"True {name} [GeV]"), ylabel=literal(f"Fitted {name} [GeV]"))
            ax.legend(loc="upper left")
    closed = {name: point.left_out for name, point in calibration.points.items() if point.left_out}
    if not closed:
        return
    quantities = list(next(iter(closed.values())))
    with saved_figure(directory, "closure", (3.0 + 2.8 * len(quantities), 2.0 + 0.45 * len(closed))) as figure:
        figure.suptitle("Each sample, calibrated on the others: calibrated − true [GeV]")
        for ax, name in zip(figure.subplots(1, len(quantities), sharey=True), quantities, strict=True):
            value, truth, error = np.array(
                [(c[name].value, c[name].truth, c[name].error) for c in closed.values()], dtype=float
            ).T
            ax.errorbar(value - truth, range(len(closed)), xerr=error, fmt="o", color="black")
            ax.axvline(0, color=RED, ls="--")
            ax.set_yticks(range(len(closed)), [literal(shortened(sample)) for sample in closed])
            ax.set(xlabel=literal(name), ylim=(len(closed) - 0.5, -0.5))
            ax.tick_params(axis="y", which="both", length=0)
