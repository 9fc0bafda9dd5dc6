"""Samples of known masses → a calibration."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import FLAG, NONE, PATH, check_types
from energypeak._config.uncertainties import Background
from energypeak._errors import InputError
from energypeak._inference.corrections.line_fit import Point, fit_lines
from energypeak._inference.corrections.registry import correction_for_making_lines
from energypeak._inference.errors.method_variations import moved_windows
from energypeak._inference.errors.shared_background import own_covariance, shared_causes
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.registry import fit_one_solution
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.steps import build_method, measure_batch
from energypeak._io.outputs import replacing_outputs
from energypeak._io.storage import PathLike, output_directory
from energypeak._results.binned import Binned
from energypeak._results.calibration import Calibration, CalibrationPoint, Closure, Line
from energypeak._results.names import quantity_name
from energypeak._results.solutions import finite
from energypeak._results.spectra import Spectra
from energypeak._thresholds import CALIBRATION_PEAK_RATIO, CALIBRATION_PULL, CALIBRATION_SLOPE_SIGMAS
from energypeak._workflow.datasets import fit_input_of, signal_processes, true_masses, true_quantities, with_pairs
from energypeak._workflow.filling import fill
from energypeak._workflow.inputs import SpectraLike, as_spectra, holds_events
from energypeak._workflow.learning import learn_response

_USUAL_WINDOW = 0.1  # recorded even if it is not asked for, so that a later fit may ask

LinesThrough = Callable[[list[Point]], Calibration]


@dataclass(frozen=True)
class _KnownSample:
    fit_input: FitInput
    fit: Fit
    signal: Mapping[str, Binned]
    masses: Mapping[str, float]
    truth: Mapping[str, float]


def calibrate(
    inputs: SpectraLike,
    analysis: PathLike | Analysis,
    *,
    response: bool = False,
    out: PathLike | None = None,
    **fill_options: Any,
) -> Calibration:
    """Fit every signal dataset that has true `masses`, and map its fitted observables to the true ones.

    With `response`, learn the detector from events with generator particles instead; one sample is enough.
    `inputs` holds events, spectra or histograms; other keywords go to `fill`. With `out`, this writes
    `calibration.json` and its figures there.
    """
    check_types(response=(response, FLAG), out=(out, PATH | NONE))
    analysis = Analysis.load(analysis)
    directory = None if out is None else output_directory(out)
    if response:
        calibration = learn_response(inputs, analysis, out, fill_options)
    elif holds_events(inputs):
        calibration = _from_samples(fill(inputs, analysis, out=out, **fill_options), analysis)
    else:
        calibration = _from_samples(as_spectra(inputs, analysis), analysis)
    if directory:
        from energypeak.plots._calibration import save_calibration_figures

        with replacing_outputs(directory, "calibrate") as folder:
            calibration.save(folder / "calibration.json")
            save_calibration_figures(calibration, folder)
    return calibration


def _from_samples(spectra: Spectra, analysis: Analysis) -> Calibration:
    names = [f"peak_{particle}" for particle in analysis.chain.decaying]
    cascade = any(fit.whole_chain for fit in analysis.fits.values())
    coupled = len(names) + cascade  # a measured edge does not depend on the peaks, but the cascade's own does
    names += ["edge"] if cascade or analysis.edge.measured else []
    records = spectra.cutflow.datasets
    backgrounds = [name for name, record in records.items() if record.role == "background" and not record.variation_of]
    samples, warnings = _fit_samples(spectra, backgrounds, analysis, len(names))
    fitted = _points(samples, names, with_pairs(spectra, backgrounds))
    settings = analysis.model_dump(mode="json")
    lines_through = partial(fit_lines, names=names, coupled=coupled, settings=settings, inputs=spectra.cutflow.inputs)
    calibration = lines_through(list(fitted.values()))
    for name, line in calibration.lines.items():
        if line.slope <= line.slope_error:
            raise InputError(
                f"The fitted {name} does not rise with the true one (slope {line.slope:.2f} ± {line.slope_error:.2f}). "
                "Check the samples' masses, spread them wider, or add events."
            )
    points = {}
    for dataset, sample in samples.items():
        point, raw = fitted[dataset], sample.fit.raw
        others = [other for name, other in fitted.items() if name != dataset]
        points[dataset] = CalibrationPoint(
            masses=tuple(sample.masses.values()),
            true=dict(zip(names, point.true, strict=True)),
            fitted=dict(zip(names, point.fitted, strict=False)),
            errors=dict(zip(names, raw.errors[0], strict=False)),
            left_out=_closure(sample, others, lines_through),
        )
    window = analysis.systematics.window or _USUAL_WINDOW
    moved = _moved_lines(samples, fitted, window, lines_through)
    update = {"points": points, "moved_lines": moved, "window": window if moved else None}
    calibration = calibration.model_copy(update=update)
    return calibration.model_copy(update={"warnings": [*warnings, *_warnings(calibration), *spectra.cutflow.warnings]})


def _points(
    samples: Mapping[str, _KnownSample], names: list[str], background: Mapping[str, Binned]
) -> dict[str, Point]:
    seen = [sample.fit for sample in samples.values()]
    causes = shared_causes(seen, background) if background else [None] * len(seen)
    return {
        label: Point(
            np.array([sample.truth[name] for name in names]),
            found.raw.values[0],
            own_covariance(found, sample.signal) if background else found.raw.covariance[0],
            shared,
        )
        for (label, sample), found, shared in zip(samples.items(), seen, causes, strict=True)
    }


def _moved_lines(
    samples: Mapping[str, _KnownSample], points: Mapping[str, Point], fraction: float, lines_through: LinesThrough
) -> dict[str, dict[str, Line]]:
    """For each moved window; none if a sample cannot be fitted in all of them. The points keep their weights."""
    moved: dict[str, list[Point]] = {}
    try:
        for sample, point in zip(samples.values(), points.values(), strict=True):
            for name, method in moved_windows(sample.fit.method, sample.fit_input, fraction):
                if not (found := fit_one_solution(method, sample.fit_input.observed)).ok[0]:
                    return {}
                moved.setdefault(name, []).append(replace(point, fitted=found.raw.values[0]))
    except InputError:
        return {}
    return {name: lines_through(there).lines for name, there in moved.items()}


def _fit_samples(
    spectra: Spectra, backgrounds: list[str], analysis: Analysis, observables: int
) -> tuple[dict[str, _KnownSample], list[str]]:
    if analysis.background.control and not backgrounds:  # the regions of a signal alone hold no background to fit
        analysis = analysis.model_copy(update={"background": Background(mode="none")})
    samples, warnings = {}, []
    for name, datasets in signal_processes(spectra).items():
        if not (masses := true_masses(spectra, datasets[0], analysis)):
            raise InputError(
                f'{name}: calibration needs its true masses. Give "masses" in its metadata, for '
                f"{', '.join(analysis.chain.particles)}; or, if that is not its decay, choose another analysis."
            )
        fit_input = fit_input_of(spectra, [*datasets, *backgrounds], backgrounds, analysis)
        method = build_method(fit_input, correction_for_making_lines(analysis))
        fit = measure_batch(method, fit_input.observed)
        truth = true_quantities(masses, analysis)
        sample = _KnownSample(fit_input, fit, with_pairs(spectra, datasets), masses, truth)
        if reason := _unusable(sample, observables):
            warnings.append(f"'{name}' is left out, because {reason}.")
        else:
            samples[name] = sample
    if len(samples) < 2:
        raise InputError(
            " ".join(["A calibration needs at least two signal datasets of different masses.", *warnings, "Add more."])
        )
    return samples, warnings


def _unusable(sample: _KnownSample, observables: int) -> str | None:
    """Why this sample cannot be a point of the lines, if it cannot."""
    fit = sample.fit
    if not (fit.ok[0] and np.isfinite(fit.raw.values[0, :observables]).all()):
        return "its fit failed, or found no signal or no edge"
    fitted = fit.raw.values[0, :-1]
    true = np.array([sample.truth[name] for name in fit.peak_names])
    chain_minima = fit.chain_minima()
    if chain_minima and fitted.argmax() != true.argmax():
        return "its fit took the peaks in the wrong order"
    if np.abs(np.log(fitted / true)).max() > np.log(CALIBRATION_PEAK_RATIO):
        return "its fitted peaks are nowhere near the true ones (are its masses in GeV?)"
    if chain_minima and chain_minima[0].at_limit[0, :observables].any():
        return "its fit rests on a physical boundary"
    return None


def _closure(sample: _KnownSample, others: list[Point], lines_through: LinesThrough) -> dict[str, Closure]:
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
    failing = [
        sample
        for sample, point in calibration.points.items()
        if any(
            c.value and c.error and abs(c.value - c.truth) > CALIBRATION_PULL * c.error for c in point.left_out.values()
        )
    ]
    if failing:
        yield (
            f"Left out, these samples miss their truth by over 3σ: {', '.join(failing)}. The response may "
            "not be linear over this range: narrow it."
        )
