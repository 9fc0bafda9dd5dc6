"""A fit's input → the procedure for measuring it."""

from dataclasses import replace

from energypeak._config.analysis import Analysis
from energypeak._inference.chains.acceptance import acceptance_model
from energypeak._inference.fit_input import FitInput
from energypeak._inference.procedure import Procedure, make_procedure
from energypeak._inference.response.model import ResponseModel
from energypeak._results.calibration import Calibration


def procedure_for(
    fit_input: FitInput, analysis: Analysis, calibration: Calibration | None = None, *, for_lines: bool = False
) -> Procedure:
    if calibration and calibration.response:  # it holds the cuts too, so it takes the acceptance's place
        return make_procedure(fit_input, analysis, ResponseModel(calibration.response, analysis))
    procedure = make_procedure(fit_input, analysis, acceptance_model(analysis), flexible=not (calibration or for_lines))
    if calibration and not calibration.massive_shapes:  # its lines correct for the massless shape already
        procedure = replace(
            procedure, fits={name: fit.with_signal(massive=False) for name, fit in procedure.fits.items()}
        )
    return replace(procedure, calibration=calibration)
