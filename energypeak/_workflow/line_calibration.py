"""A calibration by lines maps fitted observables to true ones. This module makes one from samples, and checks it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._inference.corrections.line_fit import Point, fit_lines
from energypeak._inference.errors.method_variations import moved_windows
from energypeak._inference.errors.shared_background import own_covariance, shared_causes
from energypeak._inference.fits.registry import fit_one_solution
from energypeak._results.binned import Binned
from energypeak._results.calibration import Calibration, CalibrationPoint, Closure, Line
from energypeak._results.names import quantity_name
from energypeak._results.solutions import finite
from energypeak._results.spectra import Spectra
from energypeak._thresholds import CALIBRATION_PULL, CALIBRATION_SLOPE_SIGMAS
from energypeak._workflow.datasets import with_pairs
from energypeak._workflow.known_samples import KnownSample, fit_known_samples

_USUAL_WINDOW = 0.1  # recorded even if it is not asked for, so that a later fit may ask

LinesThrough = Callable[[list[Point]], Calibration]


def calibrate_lines(spectra: Spectra, analysis: Analysis) -> Calibration:
    """Fit each known sample, lay lines through them all, and test each sample against the lines of the others."""
    cutflow = spectra.cutflow
    names, coupled = _observables(analysis)
    records = cutflow.datasets
    backgrounds = [name for name, record in records.items() if record.role == "background" and not record.variation_of]
    samples, left_out = fit_known_samples(spectra, backgrounds, analysis, len(names))
    points = _points(samples, names, with_pairs(spectra, backgrounds))

    settings = analysis.model_dump(mode="json")
    lines_through = partial(fit_lines, names=names, coupled=coupled, settings=settings, inputs=cutflow.inputs)
    calibration = lines_through(list(points.values()))
    _check_slopes(calibration)

    stored_points = {}
    for process, sample in samples.items():
        others = [other for name, other in points.items() if name != process]
        stored_points[process] = CalibrationPoint(
            masses=tuple(sample.masses.values()),
            true=dict(zip(names, points[process].true, strict=True)),
            fitted=dict(zip(names, points[process].fitted, strict=False)),
            errors=dict(zip(names, sample.fit.raw.errors[0], strict=False)),
            left_out=_closure(sample, others, lines_through),
        )
    window = analysis.systematics.window or _USUAL_WINDOW
    moved = _moved_lines(samples, points, window, lines_through)
    update = {"points": stored_points, "moved_lines": moved, "window": window if moved else None}
    calibration = calibration.model_copy(update=update)
    warnings = [*left_out, *_warnings(calibration), *cutflow.warnings]
    return calibration.model_copy(update={"warnings": warnings})


def _observables(analysis: Analysis) -> tuple[list[str], int]:
    """The observables that get a line, and how many of them, counted from the first, depend on each other."""
    peaks = [f"peak_{particle}" for particle in analysis.chain.decaying]
    if any(fit.whole_chain for fit in analysis.fits.values()):  # a chain's own edge is fitted with its peaks
        return [*peaks, "edge"], len(peaks) + 1
    if analysis.edge.measured:
        return [*peaks, "edge"], len(peaks)
    return peaks, len(peaks)


def _points(samples: Mapping[str, KnownSample], names: list[str], background: Mapping[str, Binned]) -> dict[str, Point]:
    """Each sample as a point. One background sample lies under them all, so its fluctuations are shared."""
    fits = [sample.fit for sample in samples.values()]
    causes = shared_causes(fits, background) if background else [None] * len(fits)
    points = {}
    for (process, sample), shared in zip(samples.items(), causes, strict=True):
        raw = sample.fit.raw
        true = np.array([sample.truth[name] for name in names])
        covariance = own_covariance(sample.fit, sample.signal) if background else raw.covariance[0]
        points[process] = Point(true, raw.values[0], covariance, shared)
    return points


def _check_slopes(calibration: Calibration) -> None:
    for name, line in calibration.lines.items():
        if line.slope <= line.slope_error:
            raise InputError(
                f"The fitted {name} does not rise with the true one (slope {line.slope:.2f} ± {line.slope_error:.2f}). "
                "Check the samples' masses, spread them wider, or add events."
            )


def _moved_lines(
    samples: Mapping[str, KnownSample], points: Mapping[str, Point], fraction: float, lines_through: LinesThrough
) -> dict[str, dict[str, Line]]:
    """The lines for each moved window, or none if a sample cannot be fitted in them all. Points keep their weights."""
    moved: dict[str, list[Point]] = {}
    try:
        for process, sample in samples.items():
            for name, method in moved_windows(sample.fit.method, sample.fit_input, fraction):
                found = fit_one_solution(method, sample.fit_input.observed)
                if not found.ok[0]:
                    return {}
                point = replace(points[process], fitted=found.raw.values[0])
                moved.setdefault(name, []).append(point)
    except InputError:
        return {}
    return {name: lines_through(moved_points).lines for name, moved_points in moved.items()}


def _closure(sample: KnownSample, others: list[Point], lines_through: LinesThrough) -> dict[str, Closure]:
    """The sample's quantities, calibrated on the other samples."""
    if len(others) < 2:
        return {}
    try:
        lines = lines_through(others)
    except InputError:  # the others alone have no slope
        return {}
    found = replace(sample.fit, lines=lines, second_solution=None).quantities()
    return {
        name: Closure(truth=sample.truth[name], value=finite(value), error=finite(error))
        for name, value, error in zip(found.names, found.value[0], found.error[0], strict=True)
    }


def _warnings(calibration: Calibration) -> Iterator[str]:
    if not calibration.ndf:
        yield "With so few samples, linearity cannot be checked. Add more."
    for name, line in calibration.lines.items():
        if line.slope < CALIBRATION_SLOPE_SIGMAS * line.slope_error:
            yield (
                f"The slope of the {quantity_name(name, calibration.settings)} is poorly known ({line.slope:.2f} ± "
                f"{line.slope_error:.2f}), so calibrated errors are rough. Add samples, or spread them wider."
            )
    failing = [process for process, point in calibration.points.items() if _misses_its_truth(point)]
    if failing:
        yield (
            f"Left out, these samples miss their truth by over {CALIBRATION_PULL:g}σ: {', '.join(failing)}. "
            "The response may not be linear over this range: narrow it."
        )


def _misses_its_truth(point: CalibrationPoint) -> bool:
    return any(
        abs(closure.value - closure.truth) > CALIBRATION_PULL * closure.error
        for closure in point.left_out.values()
        if closure.value and closure.error
    )
