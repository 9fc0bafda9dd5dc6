"""The list of corrections, and the choice of one."""

from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.acceptance import AcceptanceCorrection
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.lines import LineCorrection
from energypeak._inference.corrections.response.correction import ResponseCorrection
from energypeak._results.calibration import Calibration

# The first that is called for is used. A response holds the cuts too, so it comes before the acceptance.
CORRECTIONS: list[type[Correction]] = [
    ResponseCorrection,
    AcceptanceCorrection,
    Correction,
]


def correction_for(analysis: Analysis, calibration: Calibration | None = None) -> Correction:
    """A calibration's lines go on top of the correction that was in force when they were made."""
    candidates = (kind.chosen(analysis, calibration) for kind in CORRECTIONS)
    correction = next(filter(None, candidates))
    return LineCorrection(correction, calibration) if calibration and calibration.lines else correction


def correction_for_making_lines(analysis: Analysis) -> Correction:
    """The correction with which to fit the samples that lines are then drawn through."""
    return LineCorrection(correction_for(analysis), None)
