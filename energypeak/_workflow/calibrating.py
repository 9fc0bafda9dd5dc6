"""Samples of known masses → a calibration."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import NONE, PATH, check_types
from energypeak._errors import InputError
from energypeak._inference.calibration_fit import Point, fit_lines
from energypeak._inference.measurement import Measurement, calibrated, infer, quantities
from energypeak._inference.procedure import Procedure
from energypeak._io.outputs import replacing_outputs
from energypeak._io.storage import PathLike, output_directory
from energypeak._results.calibration import Calibration, CalibrationPoint, Closure
from energypeak._results.solutions import finite
from energypeak._results.spectra import Spectra
from energypeak._workflow.datasets import fit_input_of, true_masses, true_quantities
from energypeak._workflow.filling import fill
from energypeak._workflow.inputs import SpectraLike, as_spectra, holds_events
from energypeak._workflow.planning import procedure_for

_SLOPE_SIGMAS = 3.0
_PULL_LIMIT = 3.0
_FARTHEST_RATIO = 3.0


@dataclass(frozen=True)
class _KnownSample:
    procedure: Procedure
    measurement: Measurement
    masses: Mapping[str, float]
    truth: Mapping[str, float]

    def point(self, names: list[str]) -> Point:
        raw = self.measurement.raw
        return Point(np.array([self.truth[name] for name in names]), raw.values[0], raw.covariance[0])


def calibrate(
    inputs: SpectraLike, analysis: PathLike | Analysis, *, out: PathLike | None = None, **fill_options: Any
) -> Calibration:
    """Fit every signal dataset that has true `masses`, and map its fitted observables to the true ones.

    `inputs` holds events, spectra or histograms; other keywords go to `fill`. With `out`, this writes
    `calibration.json` and its figures there.
    """
    check_types(out=(out, PATH | NONE))
    analysis = Analysis.load(analysis)
    directory = None if out is None else output_directory(out)
    spectra = fill(inputs, analysis, out=out, **fill_options) if holds_events(inputs) else as_spectra(inputs, analysis)
    names = [f"peak_{particle}" for particle in analysis.chain.decaying]
    cascade = any(fit.whole_chain for fit in analysis.fits.values())
    coupled = len(names) + cascade  # a measured edge does not depend on the peaks, but the cascade's own does
    names += ["edge"] if cascade or analysis.edge.measured else []
    samples, warnings = _fit_samples(spectra, analysis, len(names))
    settings = analysis.model_dump(mode="json")
    lines_through = partial(fit_lines, names=names, coupled=coupled, settings=settings, inputs=spectra.cutflow.inputs)
    calibration = lines_through([sample.point(names) for sample in samples.values()])
    for name, line in calibration.lines.items():
        if line.slope <= line.slope_error:
            raise InputError(
                f"The fitted {name} does not rise with the true one (slope {line.slope:.2f} ± {line.slope_error:.2f}). "
                "Check the samples' masses, spread them wider, or add events."
            )
    points = {}
    for dataset, sample in samples.items():
        point, raw = sample.point(names), sample.measurement.raw
        others = [other.point(names) for name, other in samples.items() if name != dataset]
        points[dataset] = CalibrationPoint(
            masses=tuple(sample.masses.values()),
            true=dict(zip(names, point.true, strict=True)),
            fitted=dict(zip(names, point.fitted, strict=False)),
            errors=dict(zip(names, raw.errors[0], strict=False)),
            left_out=_closure(sample, others, lines_through),
        )
    calibration = calibration.model_copy(update={"points": points})
    calibration = calibration.model_copy(
        update={"warnings": [*warnings, *_warnings(calibration), *spectra.cutflow.warnings]}
    )
    if directory:
        from energypeak.plots._calibration import save_calibration_figures

        with replacing_outputs(directory, "calibrate") as folder:
            calibration.save(folder / "calibration.json")
            save_calibration_figures(calibration, folder)
    return calibration


def _fit_samples(spectra: Spectra, analysis: Analysis, observables: int) -> tuple[dict[str, _KnownSample], list[str]]:
    records = spectra.cutflow.datasets
    backgrounds = [name for name, record in records.items() if record.role == "background"]
    samples, warnings = {}, []
    for name in (name for name, record in records.items() if record.role == "signal"):
        if not (masses := true_masses(spectra, name, analysis)):
            raise InputError(
                f'{name}: calibration needs its true masses. Give "masses" in its metadata, for '
                f"{', '.join(analysis.chain.particles)}; or, if that is not its decay, choose another analysis."
            )
        sample = fit_input_of(spectra, [name, *backgrounds], backgrounds, analysis)
        procedure = procedure_for(sample, analysis)
        fitted = _KnownSample(procedure, infer(procedure, sample.observed), masses, true_quantities(masses, analysis))
        if reason := _unusable(fitted, observables):
            warnings.append(f"'{name}' is left out, because {reason}.")
        else:
            samples[name] = fitted
    if len(samples) < 2:
        raise InputError(
            " ".join(["A calibration needs at least two signal datasets of different masses.", *warnings, "Add more."])
        )
    return samples, warnings


def _unusable(sample: _KnownSample, observables: int) -> str | None:
    values, cascade = sample.measurement.raw.values[0, :observables], sample.measurement.cascade
    if not (sample.measurement.ok[0] and np.isfinite(values).all()):
        return "its fit failed or found no edge"
    true = np.array([sample.truth[f"peak_{particle}"] for particle in sample.procedure.analysis.chain.decaying])
    if cascade and len(true) == 2 and (values[0] > values[1]) != (true[0] > true[1]):
        return "its fit took the peaks in the wrong order"
    if np.abs(np.log(values[: len(true)] / true)).max() > np.log(_FARTHEST_RATIO):
        return "its fitted peaks are nowhere near the true ones (are its masses in GeV?)"
    if cascade is None:
        return None
    return (
        "its fit rests on a physical boundary"
        if cascade.fits[cascade.best[0]].at_limit[0, :observables].any()
        else None
    )


def _closure(
    sample: _KnownSample, others: list[Point], lines_through: Callable[[list[Point]], Calibration]
) -> dict[str, Closure]:
    if len(others) < 2:
        return {}
    try:
        procedure = replace(sample.procedure, calibration=lines_through(others))
    except InputError:  # the others alone have no slope
        return {}
    found = quantities(procedure, calibrated(procedure, sample.measurement))
    return {
        name: Closure(truth=sample.truth[name], value=finite(value), error=finite(error))
        for name, value, error in zip(found.particles, found.value[0], found.error[0], strict=True)
    }


def _warnings(calibration: Calibration) -> Iterator[str]:
    if not calibration.ndf:
        yield "With so few samples, linearity cannot be checked. Add more."
    for name, line in calibration.lines.items():
        if line.slope < _SLOPE_SIGMAS * line.slope_error:
            yield (
                f"The slope of {name} is poorly known ({line.slope:.2f} ± {line.slope_error:.2f}), so "
                "calibrated errors are rough."
            )
    failing = [
        sample
        for sample, point in calibration.points.items()
        if any(c.value and c.error and abs(c.value - c.truth) > _PULL_LIMIT * c.error for c in point.left_out.values())
    ]
    if failing:
        yield (
            f"Left out, these samples miss their truth by over 3σ: {', '.join(failing)}. The response may "
            "not be linear over this range."
        )
