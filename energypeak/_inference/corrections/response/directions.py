"""This correction fits a single decay with its references' own jets, in energy and |η|."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._inference.corrections.correction import Corrected, Correction
from energypeak._inference.corrections.response.calculated import calculated_jets
from energypeak._inference.corrections.response.correction import ABOUT_RESPONSE
from energypeak._inference.corrections.response.tables import JetTable
from energypeak._results.calibration import Calibration
from energypeak._results.directions import JetsByDirection
from energypeak._results.notices import Notice, Settings
from energypeak._results.response import RESPONSE_MARGIN, LearntResponse
from energypeak.zfit_models._templates import REACH, Templates

_DEGREE = 6  # of the polynomial in the peak's shift
_SHIFTS = REACH * np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))  # Chebyshev's nodes
_SLOPE_ERROR = 0.05  # relative, on the distance from the references; the manual has its measurement
_LIGHT = 0.2  # of the peak: the heaviest visible particle that may be calculated as a massless one


class DirectionCorrection(Correction):
    """The references' jets have been through the detector and the cuts, so the model needs no kernel."""

    window_margin = RESPONSE_MARGIN
    covers_detector = True

    def __init__(self, learnt: LearntResponse, analysis: Analysis) -> None:
        super().__init__(analysis)
        self._learnt = learnt
        self._tables = [JetTable(reference, analysis.chain) for reference in learnt.references.values()]
        self._entries = [table.reference.selected_events for table in self._tables]
        self._log_peaks = np.log([table.peaks[0] for table in self._tables])

    @classmethod
    def chosen(cls, analysis: Analysis, calibration: Calibration | None) -> Correction | None:
        names = [name for name, fit in analysis.fits.items() if fit.shape == "directions"]
        if not names:
            return None
        if not (calibration and calibration.response):
            raise InputError(
                f'fits.{names[0]}.shape: "directions" takes its jets from a simulated reference. Run `energypeak '
                "calibrate --response` on one, and give its result as --calibration."
            )
        return cls(calibration.response, analysis)

    def for_analysis(self, analysis: Analysis) -> Correction:
        return DirectionCorrection(self._learnt, analysis)

    @cached_property
    def templates(self) -> Templates:
        """Several references are added up. Each is carried from its own peak to the fitted one."""
        peak = float(np.exp(np.average(self._log_peaks, weights=self._entries)))
        if self.analysis.chain.emitted_masses[0] > _LIGHT * peak:
            raise InputError('chain.visible_masses: shape = "directions" is for light particles. Use "free_boosts".')
        parts = [_parts_of(table, peak) for table in self._tables]
        return Templates(peak, *(np.sum(tables, axis=0) for tables in zip(*parts, strict=True)))

    def transfer_errors(self, observables: Array) -> dict[str, Array]:
        offsets = np.log(observables[0]) - self._log_peaks
        return {"response_transfer": np.array([_SLOPE_ERROR * np.average(offsets, weights=self._entries), 0.0])}

    def notices(self, corrected: Corrected, settings: Settings) -> Iterator[Notice]:
        for remark in self._learnt.size_warnings():
            yield ABOUT_RESPONSE(settings, remark=remark)


def _parts_of(table: JetTable, common_peak: float) -> tuple[Array, Array, Array, Array]:
    """One reference's share of each of the templates' tables."""
    jets = _jets_of(table)
    own = jets.own.values
    calculated, *at_shifts = calculated_jets(table, np.append(table.peaks[0], common_peak * np.exp(_SHIFTS)))
    coefficients = np.tensordot(np.linalg.inv(np.vander(_SHIFTS, increasing=True)), at_shifts, 1)
    scale = own.sum() / calculated.sum()
    return own, jets.strays.values, scale * calculated, scale * coefficients


def _jets_of(table: JetTable) -> JetsByDirection:
    if table.reference.by_direction is None:
        raise InputError(
            'calibration: this response has no tables of |η|, which shape = "directions" needs. Calibrate again, or '
            'fit the energies alone with shape = "free_boosts".'
        )
    return table.reference.by_direction
