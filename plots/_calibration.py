"""A calibration's figures: its response, or its lines and their leave-one-out closure."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from energypeak._io.display import plus_minus
from energypeak._results.calibration import Calibration, Closure, line_design
from energypeak._results.names import label, quantity_name
from energypeak.plots._drawing import Drawing, Heading
from energypeak.plots._response import response_drawings
from energypeak.plots._style import BLUE, GREY, RED, literal, shortened


def calibration_drawings(calibration: Calibration) -> Iterator[Drawing]:
    yield from response_drawings(calibration)
    settings = calibration.settings
    heading = Heading(settings, simulated=True)
    if lines := {key: partial(_draw_line, calibration, key) for key in calibration.lines}:
        yield Drawing("calibration", "Fitted against true values.", heading, lines, (5.2, 5.0))
    closed = {label(name, settings): point.left_out for name, point in calibration.points.items() if point.left_out}
    if closed:
        panels = {
            key: partial(
                _draw_closure, {name: left[key] for name, left in closed.items()}, quantity_name(key, settings)
            )
            for key in next(iter(closed.values()))
        }
        caption = "Each sample, calibrated on the others, less its true value."
        yield Drawing("closure", caption, heading, panels, (5.2, 2.2 + 0.4 * len(closed)), shared_rows=True)


def save_calibration_figures(calibration: Calibration, directory: Path) -> None:
    for drawing in calibration_drawings(calibration):
        drawing.save(directory)


def _draw_line(calibration: Calibration, key: str, ax: Axes) -> None:
    line, points, at = calibration.lines[key], calibration.points.values(), list(calibration.lines).index(key)
    true = np.mean(line.range) + np.ptp(line.range) * np.linspace(-0.6, 0.6, 50)
    design = line_design(np.outer(true - line.pivot, np.eye(len(calibration.lines))[at]))[:, at]
    fitted = line.offset + line.slope * (true - line.pivot)
    band = np.sqrt(np.einsum("rp,pq,rq->r", design, np.array(calibration.covariance), design))
    ax.fill_between(true, fitted - band, fitted + band, color=BLUE, alpha=0.25, lw=0)
    ax.plot(true, fitted, color=BLUE, label=f"Slope {plus_minus(line.slope, line.slope_error)}")
    ax.plot(true, true, ":", color=GREY, label="Fitted = true")
    x, y, error = np.array([(point.true[key], point.fitted[key], point.errors[key]) for point in points]).T
    for other, slope in line.cross_slopes.items():
        y -= [slope * (point.true[other] - calibration.lines[other].pivot) for point in points]
    samples = "Samples, less cross terms" if line.cross_slopes else "Samples"
    ax.errorbar(x, y, error, fmt="o", ms=4, color="black", label=samples)
    name = quantity_name(key, calibration.settings)
    ax.set(xlabel=literal(f"True {name} [GeV]"), ylabel=literal(f"Fitted {name} [GeV]"))
    ax.legend(loc="upper left")


def _draw_closure(samples: Mapping[str, Closure], name: str, ax: Axes) -> None:
    value, truth, error = np.array([(c.value, c.truth, c.error) for c in samples.values()], dtype=float).T
    ax.errorbar(value - truth, range(len(samples)), xerr=error, fmt="o", color="black")
    ax.axvline(0, color=RED, ls="--")
    ax.set_yticks(range(len(samples)), [literal(shortened(sample)) for sample in samples])
    ax.set(xlabel=literal(f"{name} − true [GeV]"), ylim=(len(samples) - 0.5, -1.5))
    ax.legend([], [], title="Calibrated on the other samples", loc="upper center", frameon=True, edgecolor="none")
    ax.tick_params(axis="y", which="both", length=0)
    ax.locator_params(axis="x", nbins=5)
