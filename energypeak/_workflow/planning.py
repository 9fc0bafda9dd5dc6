"""A fit's input → the procedure for measuring it."""

from dataclasses import replace
from functools import partial
from typing import get_args

from energypeak._config.analysis import Analysis
from energypeak._config.fits import Solution
from energypeak._inference.checks.second_solution import with_mirror
from energypeak._inference.corrections.acceptance import acceptance_model
from energypeak._inference.corrections.response.correction import ResponseModel
from energypeak._inference.fits.method import Procedure, make_procedure
from energypeak._inference.models.fit_input import FitInput
from energypeak._results.calibration import Calibration


def procedure_for(
    fit_input: FitInput, analysis: Analysis, calibration: Calibration | None = None, *, for_lines: bool = False
) -> Procedure:
    fit = next(iter(analysis.fits.values()))
    of_solution = partial(_procedure, fit_input, analysis, calibration, for_lines)
    if fit.solution or not fit.has_two_solutions(analysis.chain):
        return of_solution(fit.solution)
    return with_mirror({solution: of_solution(solution) for solution in get_args(Solution)}, fit_input)


def _procedure(
    fit_input: FitInput, analysis: Analysis, calibration: Calibration | None, for_lines: bool, solution: Solution | None
) -> Procedure:
    make = partial(make_procedure, fit_input, analysis, solution=solution)
    if calibration and calibration.response:  # it holds the cuts too, so it takes the acceptance's place
        return make(ResponseModel(calibration.response, analysis))
    procedure = make(acceptance_model(analysis), flexible=not (calibration or for_lines))
    if calibration and not calibration.massive_shapes:  # its lines correct for the massless shape already
        procedure = replace(
            procedure, fits={name: fit.with_signal(massive=False) for name, fit in procedure.fits.items()}
        )
    return replace(procedure, calibration=calibration)
