"""This correction folds the model with a detector's learnt response, which gives a kernel at any masses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Corrected, Correction
from energypeak._inference.corrections.response.detector import Detector
from energypeak._inference.corrections.response.events import Decayer, TrialTallies
from energypeak._inference.corrections.response.kernel import Choices, KernelMaker
from energypeak._inference.corrections.response.tables import JetTable
from energypeak._results.calibration import Calibration
from energypeak._results.notices import Notice, NoticeKind, Settings
from energypeak._results.response import (
    GROUPS,
    LOG_EDGES,
    LOG_ENERGIES,
    RATIO_STEPS,
    RESPONSE_MARGIN,
    STEP,
    LearntResponse,
)
from energypeak._thresholds import RESPONSE_PARENT_RATIO, RESPONSE_PEAK_RATIO
from energypeak.zfit_models._kernels import Kernel, KernelSource, Response, Trial

# The errors of the transfer, for each unit of distance in the logarithm of the masses. The manual has the reasons.
_TILT_ERROR = 0.5
_STRAY_ERROR = 0.1
_SCALE_ERROR = 0.03
_RADIATION_ERROR = 0.15  # relative; the change of the radiation itself grows with the distance

NOT_APPLIED = NoticeKind(
    "response_not_applied",
    "The response is NOT applied, since the fit found no physical masses to make it at. The values are uncalibrated. "
    "Check the spectrum and the fit's window.",
)
FAR_FROM_REFERENCE = NoticeKind(
    "far_from_reference",
    "The masses are far from those of the response's nearest reference ({reference}): a peak or the {parent:label} "
    "mass differs by a factor of {factor:.1f}. Its transfer is not validated so far out. Learn the response from a "
    "sample near the measured masses.",
    public=("reference",),
)
ABOUT_RESPONSE = NoticeKind("response", "{remark}", public=("remark",))


class ResponseCorrection(Correction):
    """The correction by a response. Its kernel holds the jets' energies and tags, the selection and stray jets."""

    window_margin = RESPONSE_MARGIN
    covers_detector = True
    accuracy = 0.05

    def __init__(self, learnt: LearntResponse, analysis: Analysis) -> None:
        super().__init__(analysis)
        self._learnt = learnt
        self._chain = analysis.chain
        self._tables = {name: JetTable(reference, analysis.chain) for name, reference in learnt.references.items()}
        self.decayer = Decayer(list(self._tables.values()), analysis)
        self._entries = KernelMaker(self._tables, learnt.tuning, analysis.chain, every_tag=self.decayer.needs_every_tag)
        widths = np.mean([reference.widths.values for reference in learnt.references.values()], axis=0)
        self._spreading = _spreading(widths)
        self._last: tuple[Trial, TrialTallies] | None = None

    @classmethod
    def chosen(cls, analysis: Analysis, calibration: Calibration | None) -> Correction | None:
        return cls(calibration.response, analysis) if calibration and calibration.response else None

    @property
    def kernels(self) -> KernelSource:
        return self.kernel_at

    @property
    def detector(self) -> Detector:
        return self.decayer.detector

    def for_analysis(self, analysis: Analysis) -> Correction:
        return ResponseCorrection(self._learnt, analysis)

    @property
    def start(self) -> Trial:
        """The references' own masses and boosts."""
        masses = np.mean([item.masses for item in self._learnt.references.values()], axis=0)
        return Trial(tuple(masses.tolist()), self.decayer.log_spread)

    def _tallies(self, trial: Trial) -> TrialTallies:
        """The trial's tallies. The last fine ones are kept, since the errors are wanted at the same point."""
        if len(self._chain.steps) == 1:
            # The window around a lone peak does not see the large boosts that set the spread.
            trial = replace(trial, log_spread=self.decayer.log_spread)
        if trial.rough:
            return self.decayer.tallies(trial)
        if not self._last or self._last[0] != trial:
            self._last = trial, self.decayer.tallies(trial)
        return self._last[1]

    def _response(self, entries: Array) -> Response:
        edges = np.exp(LOG_EDGES)
        return Response(edges, edges, np.maximum(self._spreading @ entries, 0))

    def kernel_at(self, trial: Trial) -> Response:
        tallies = self._tallies(trial)
        response = self._response(self._entries(trial.masses, tallies, Choices()))
        return replace(response, stray_shares=self._entries.stray_shares(trial.masses, tallies))

    def kernel_errors(self, trial: Trial) -> dict[str, list[Kernel]]:
        masses = trial.masses
        tallies = self._tallies(trial)
        distance = self.distance(masses)
        nominal = self._entries(masses, tallies, Choices())
        # A jackknife, over the trial events too, so that their own fluctuation is counted.
        left_out = np.array([self._entries(masses, tallies, Choices(without=group)) for group in range(GROUPS)])
        resampled = nominal + np.sqrt(1 - 1 / GROUPS) * (left_out - left_out.mean(axis=0))
        changes = (
            Choices(radiation=1 + _RADIATION_ERROR),
            Choices(tilt=1 + _TILT_ERROR * distance),
            Choices(stray_shift=_STRAY_ERROR * distance),
        )
        transfer = [self._entries(masses, tallies, choices) for choices in changes]
        transfer += [_rescaled(nominal, decay, _SCALE_ERROR * distance) for decay in range(len(nominal))]
        return {
            "reference_size": [self._response(entries) for entries in resampled],
            "response_transfer": [self._response(entries) for entries in transfer],
        }

    def distance(self, masses: Sequence[float]) -> float:
        """The distance from the references, in the logarithms of the peaks and of the parent's mass.

        References on opposite sides cancel each other's errors to first order, but not to second.
        """
        tables = self._tables.values()
        offsets = np.array([table.offsets(masses) for table in tables])
        weights = [table.closeness(masses) * table.reference.events for table in tables]
        first_order = np.sqrt(np.mean(np.average(offsets, axis=0, weights=weights) ** 2))
        second_order = np.average(np.mean(offsets**2, axis=1), weights=weights)
        return float(np.hypot(first_order, second_order))

    def notices(self, corrected: Corrected, settings: Settings) -> Iterator[Notice]:
        if corrected.trial is None:
            yield NOT_APPLIED(settings)
            return
        limits = np.log([RESPONSE_PEAK_RATIO] * len(self._chain.decaying) + [RESPONSE_PARENT_RATIO])
        offsets = {name: np.abs(table.offsets(corrected.trial.masses)) for name, table in self._tables.items()}
        nearest = min(offsets, key=lambda name: (offsets[name] / limits).max())
        if (offsets[nearest] > limits).any():
            factor = float(np.exp(offsets[nearest].max()))
            yield FAR_FROM_REFERENCE(settings, reference=nearest, parent=self._chain.particles[0], factor=factor)
        for remark in self._learnt.warnings():
            yield ABOUT_RESPONSE(settings, remark=remark)


def _spreading(widths: Array) -> Array:
    """How the particles' natural widths spread the energies: (decay, energy at the nominal masses, true energy).

    It matters: the W's tail lowers the top's peak by 1 to 2%.
    """
    energies = np.arange(len(LOG_ENERGIES))
    ratio_bins = energies - energies[:, None] - RATIO_STEPS[0]
    is_in_range = (ratio_bins >= 0) & (ratio_bins < len(RATIO_STEPS))
    return np.where(is_in_range, widths[:, ratio_bins.clip(0, len(RATIO_STEPS) - 1)], 0)


def _rescaled(entries: Array, decay: int, shift: float) -> Array:
    """The entries, with the seen energies of one decay raised by `shift` in their logarithm."""
    size = entries.shape[2]
    steps, share = divmod(shift / STEP, 1)
    moving = np.eye(size, k=int(steps)) * (1 - share) + np.eye(size, k=int(steps) + 1) * share
    rescaled = entries.copy()
    rescaled[decay] = entries[decay] @ moving
    return rescaled
