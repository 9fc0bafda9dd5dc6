"""Spectra → peaks → masses."""

from functools import partial
from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import INPUTS, NONE, PATH, TEXT, check_types
from energypeak._config.fileset import Inputs, load_datasets
from energypeak._inference.checks.decay.check import with_hypothesis
from energypeak._inference.corrections.acceptance import acceptance_model
from energypeak._inference.errors.assumption_shifts import assumption_shifts
from energypeak._inference.errors.systematics import check_groups, systematic_errors
from energypeak._inference.fits.peak_fit import Refine
from energypeak._inference.report.result import result_of
from energypeak._inference.report.systematics import with_systematics
from energypeak._inference.steps import infer
from energypeak._io.storage import PathLike, output_directory
from energypeak._results.calibration import Calibration
from energypeak._results.result import Result
from energypeak._results.unstored import Unstored
from energypeak._workflow.datasets import (
    choose,
    choose_from,
    fit_input_of,
    true_masses,
)
from energypeak._workflow.filling import fill
from energypeak._workflow.inputs import SpectraLike, as_calibration, as_spectra
from energypeak._workflow.planning import procedure_for
from energypeak._workflow.presenting import presented
from energypeak._workflow.variations import varied_histograms
from energypeak._workflow.zfit_process import refine_here


def fit(
    spectra: SpectraLike,
    analysis: PathLike | Analysis,
    *,
    signal: str | None = None,
    calibration: PathLike | Calibration | None = None,
    out: PathLike | None = None,
) -> Result:
    """Fit the peaks and solve for the masses. Check `valid` and `warnings` before you use the values.

    `spectra` is what `fill` returns or wrote, or your own histograms. With `out`, this writes
    `result.json`, the figures and `report.html` there.
    """
    return fit_by(refine_here, spectra, analysis, signal=signal, calibration=calibration, out=out)


def fit_by(
    refine: Refine,
    spectra: SpectraLike,
    analysis: PathLike | Analysis,
    *,
    signal: str | None,
    calibration: PathLike | Calibration | None,
    out: PathLike | None,
) -> Result:
    check_types(signal=(signal, TEXT | NONE), out=(out, PATH | NONE))
    analysis = Analysis.load(analysis)
    loaded, curves = as_spectra(spectra, analysis), as_calibration(calibration, analysis)
    directory = None if out is None else output_directory(out)
    choice = choose_from(loaded, signal)
    fit_input = fit_input_of(loaded, choice.fitted, choice.backgrounds, analysis, choice.signal)
    varied = varied_histograms(loaded, choice, analysis)
    procedure = procedure_for(fit_input, analysis, curves)
    measurement = infer(procedure, fit_input.observed, refine=refine)
    mismatches = curves.response.mismatches(loaded.cutflow, choice.fitted) if curves and curves.response else ()
    result = result_of(
        procedure,
        fit_input,
        measurement,
        inputs=loaded.cutflow.inputs
        + ([] if calibration is None or isinstance(calibration, Calibration) else [str(calibration)]),
        warnings=[*mismatches, *loaded.cutflow.warnings],
        fitted=choice.fitted,
        true_masses=true_masses(loaded, choice.fitted[0], analysis),
    )
    if result.valid:
        errors = systematic_errors(procedure, fit_input, measurement, varied, partial(acceptance_model, analysis))
        check_groups(procedure, errors)
        result = with_systematics(result, errors) if errors else result
        result = result.model_copy(update={"assumption_shifts": assumption_shifts(procedure, fit_input, measurement)})
    result = with_hypothesis(result, procedure, fit_input, measurement)
    result._live = Unstored(measurement.zfit_result)
    return presented(result, loaded.cutflow, analysis, directory)


def measure(
    inputs: Inputs,
    analysis: PathLike | Analysis,
    *,
    signal: str | None = None,
    calibration: PathLike | Calibration | None = None,
    out: PathLike | None = None,
    **fill_options: Any,
) -> Result:
    """`fill`, then `fit`. Other keywords go to `fill`."""
    return measure_by(refine_here, inputs, analysis, signal=signal, calibration=calibration, out=out, **fill_options)


def measure_by(
    refine: Refine,
    inputs: Inputs,
    analysis: PathLike | Analysis,
    *,
    signal: str | None,
    calibration: PathLike | Calibration | None,
    out: PathLike | None,
    **fill_options: Any,
) -> Result:
    check_types(inputs=(inputs, INPUTS), signal=(signal, TEXT | NONE), out=(out, PATH | NONE))
    analysis = Analysis.load(analysis)
    # Mistakes in these should not wait for the end of a long run.
    as_calibration(calibration, analysis)
    given = {item.name: item.metadata for item in load_datasets(inputs) if not item.metadata.variation_of}
    if signal is not None or all(metadata.role for metadata in given.values()):
        roles = {name: metadata.role or "signal" for name, metadata in given.items()}
        choose(roles, signal, {name: metadata.process for name, metadata in given.items()})
    spectra = fill(inputs, analysis, out=out, **fill_options)
    return fit_by(refine, spectra, analysis, signal=signal, calibration=calibration, out=out)
