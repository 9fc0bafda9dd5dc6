"""The public function that hands over a fit's likelihood as zfit objects."""

from typing import TYPE_CHECKING

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._inference.corrections.registry import correction_for
from energypeak._inference.fits.registry import fit_one_solution
from energypeak._inference.fits.zfit_parts import zfit_parts
from energypeak._inference.steps import build_method
from energypeak._io.storage import PathLike
from energypeak._results.calibration import Calibration
from energypeak._workflow.chosen_data import choose_data
from energypeak._workflow.inputs import SpectraLike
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
    """Build the likelihood that `fit` minimises, as ordinary zfit objects.

    Args:
        spectra: As for `fit`.
        analysis: A preset's name, the path of a TOML file, or an `Analysis`.
        signal: The simulated signal to use, if there are several.
        calibration: With its lines, the model's peaks are the calibrated ones. A detector's response becomes part of
            the signal's PDF.

    Returns:
        An object with the `pdf`, the `data`, the `loss` and the `parameters`, which start at the best fit.

    Raises:
        InputError: An argument, a file or a setting is wrong; or the analysis is blind, and the spectra are data.
    """
    data = choose_data(spectra, analysis, signal, calibration)
    if blinding_of(data.analysis, data.spectra.cutflow, data.choice.fitted[0]):
        raise InputError("blind: the model holds the true values, so it is not handed over for data. Unblind first.")
    method = build_method(data.fit_input, correction_for(data.analysis, data.calibration))
    parts = zfit_parts(fit_one_solution(method, data.fit_input.observed))

    from energypeak.zfit_models._analysis_model import AnalysisModel

    return AnalysisModel(parts, data.analysis.chain)
