"""The list of corrections, and the choice of one."""

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._inference.corrections.acceptance import AcceptanceCorrection
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.lines import LineCorrection
from energypeak._inference.corrections.response.correction import ResponseCorrection
from energypeak._inference.corrections.response.directions import DirectionCorrection
from energypeak._results.calibration import Calibration

# The first that is called for is used. A response holds the cuts too, so it comes before the acceptance.
CORRECTIONS: list[type[Correction]] = [
    DirectionCorrection,
    ResponseCorrection,
    AcceptanceCorrection,
    Correction,
]


def correction_for(analysis: Analysis, calibration: Calibration | None = None) -> Correction:
    """A calibration's lines go on top of the correction that was in force when they were made."""
    if calibration:
        _check_can_be_calibrated(analysis)
    correction = _first_called_for(analysis, calibration)
    if calibration and calibration.lines:
        return LineCorrection(correction, calibration)
    if "tau" in analysis.chain.emitted and analysis.input.level != "generator" and not correction.covers_detector:
        raise InputError(
            "chain.visible: a tau's neutrinos carry off a third of its energy or more, and a different share each "
            "time, so what is seen of it peaks far too low. Give a --calibration, from `energypeak calibrate "
            '--response` on a simulated sample. For undecayed taus, set input.level = "generator".'
        )
    return correction


def correction_for_making_lines(analysis: Analysis) -> Correction:
    """The correction with which to fit the samples that lines are then drawn through."""
    _check_can_be_calibrated(analysis)
    return LineCorrection(_first_called_for(analysis, None), None)


def _check_can_be_calibrated(analysis: Analysis) -> None:
    if analysis.chain.collision_energy:
        raise InputError(
            "chain.collision_energy: this fit finds the resolution and the radiation itself, and takes no calibration. "
            "Correct the energy scale in a hook instead."
        )


def _first_called_for(analysis: Analysis, calibration: Calibration | None) -> Correction:
    return next(filter(None, (kind.chosen(analysis, calibration) for kind in CORRECTIONS)))
