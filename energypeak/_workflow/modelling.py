"""Spectra → their likelihood, as zfit objects."""

from typing import TYPE_CHECKING

from energypeak._config.analysis import Analysis
from energypeak._config.arguments import NONE, TEXT, check_types
from energypeak._errors import InputError
from energypeak._inference.steps import infer
from energypeak._io.storage import PathLike
from energypeak._results.calibration import Calibration
from energypeak._workflow.datasets import choose_from, fit_input_of
from energypeak._workflow.inputs import SpectraLike, as_calibration, as_spectra
from energypeak._workflow.planning import procedure_for
from energypeak._workflow.presenting import blinding_of

if TYPE_CHECKING:
    from energypeak.zfit_models._analysis_model import AnalysisModel


def model(
    spectra: SpectraLike,
    analysis: PathLike | Analysis,
    *,
    signal: str | None = None,
    calibration: PathLike | Calibration | None = None,
) -> "AnalysisModel":
    """The likelihood that `fit` minimises, as ordinary zfit objects: `pdf`, `data`, `loss` and `parameters`.

    The arguments are those of `fit`. The parameters start at the best point that the search has found. With a
    `calibration` the peaks are the calibrated ones, and a detector's response is part of the signal's PDF.
    """
    check_types(signal=(signal, TEXT | NONE))
    analysis = Analysis.load(analysis)
    loaded = as_spectra(spectra, analysis)
    choice = choose_from(loaded, signal)
    if blinding_of(analysis, loaded.cutflow, choice.fitted[0]):
        raise InputError("blind: the model holds the true values, so it is not handed over for data. Unblind first.")
    fit_input = fit_input_of(loaded, choice.fitted, choice.backgrounds, analysis, choice.signal)
    procedure = procedure_for(fit_input, analysis, as_calibration(calibration, analysis))
    measurement = infer(procedure, fit_input.observed)

    from energypeak._inference.fits.zfit_lines import calibrated_parts
    from energypeak._inference.fits.zfit_step import parts_of
    from energypeak.zfit_models._analysis_model import AnalysisModel

    parts = parts_of(measurement.fits, analysis.chain)
    if procedure.calibration:
        parts = calibrated_parts(parts, measurement, procedure.calibration, analysis.chain)
    return AnalysisModel(parts)
