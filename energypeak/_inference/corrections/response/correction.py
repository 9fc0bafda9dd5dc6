"""The correction by a detector's learnt response, which gives the kernel at any masses, with its errors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Corrected, Correction
from energypeak._inference.corrections.response.detector import Detector
from energypeak._inference.corrections.response.events import Decayer, TrialTallies
from energypeak._inference.corrections.response.kernel import Choices, KernelMaker
from energypeak._inference.corrections.response.tables import Outcomes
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

# The errors of the transfer, for each unit of distance in the logarithm of the masses. docs/delphes.md has the reasons.
_RADIATION_ERROR, _TILT_ERROR, _STRAY_ERROR, _SCALE_ERROR = 0.15, 0.5, 0.1, 0.03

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
    """Its kernel holds the jets' energies, their tags, the selection and the stray jets."""

    window_margin = RESPONSE_MARGIN
    covers_detector = True
    accuracy = 0.05

    def __init__(self, learnt: LearntResponse, analysis: Analysis) -> None:
        super().__init__(analysis)
        self._learnt, self._chain = learnt, analysis.chain
        self._references = {name: Outcomes(item, analysis.chain) for name, item in learnt.references.items()}
        self.decayer = Decayer(list(self._references.values()), analysis)
        every_tag = self.decayer.needs_every_tag
        self._entries = KernelMaker(self._references, learnt.tuning, analysis.chain, every_tag=every_tag)
        self._spreading = _spreading(np.mean([item.widths.values for item in learnt.references.values()], axis=0))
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
        """The last fine ones are kept, since the errors are wanted at the point where the kernel was made."""
        if len(self._chain.steps) == 1:
            # The window around a lone peak does not see the large boosts that set the spread.
            trial = replace(trial, log_spread=self.decayer.log_spread)
        if trial.rough:
            return self.decayer.tallies(trial)
        if not self._last or self._last[0] != trial:
            self._last = trial, self.decayer.tallies(trial)
        return self._last[1]

    def _response(self, entries: Array) -> Response:
        return Response(np.exp(LOG_EDGES), np.exp(LOG_EDGES), np.maximum(self._spreading @ entries, 0))

    def kernel_at(self, trial: Trial) -> Response:
        return self._response(self._entries(trial.masses, self._tallies(trial), Choices()))

    def kernel_errors(self, trial: Trial) -> dict[str, list[Kernel]]:
        masses, tallies, distance = trial.masses, self._tallies(trial), self.distance(trial.masses)
        nominal = self._entries(masses, tallies, Choices())
        # A jackknife, over the trial events too, so that their own fluctuation is counted.
        left_out = np.array([self._entries(masses, tallies, Choices(without=group)) for group in range(GROUPS)])
        size = nominal + np.sqrt(1 - 1 / GROUPS) * (left_out - left_out.mean(axis=0))
        changes = (
            Choices(radiation=1 + _RADIATION_ERROR),
            Choices(tilt=1 + _TILT_ERROR * distance),
            Choices(stray_shift=_STRAY_ERROR * distance),
        )
        transfer = [self._entries(masses, tallies, choices) for choices in changes]
        transfer += [_rescaled(nominal, decay, _SCALE_ERROR * distance) for decay in range(len(nominal))]
        return {
            "reference_size": list(map(self._response, size)),
            "response_transfer": list(map(self._response, transfer)),
        }

    def distance(self, masses: Sequence[float]) -> float:
        """From the references, in the logarithms of the peaks and the parent's mass. Those on opposite sides cancel
        each other's errors to first order."""
        references = self._references.values()
        offsets = np.array([item.offsets(masses) for item in references])
        weights = [item.closeness(masses) * item.reference.events for item in references]
        first = np.sqrt(np.mean(np.average(offsets, axis=0, weights=weights) ** 2))
        return float(np.hypot(first, np.average(np.mean(offsets**2, axis=1), weights=weights)))

    def notices(self, corrected: Corrected, settings: Settings) -> Iterator[Notice]:
        if corrected.trial is None:
            yield NOT_APPLIED(settings)
            return
        limits = np.log([*[RESPONSE_PEAK_RATIO] * len(self._chain.decaying), RESPONSE_PARENT_RATIO])
        offsets = {name: np.abs(item.offsets(corrected.trial.masses)) for name, item in self._references.items()}
        nearest = min(offsets, key=lambda name: (offsets[name] / limits).max())
        if (offsets[nearest] > limits).any():
            factor = float(np.exp(offsets[nearest].max()))
            yield FAR_FROM_REFERENCE(settings, reference=nearest, parent=self._chain.particles[0], factor=factor)
        for remark in self._learnt.warnings():
            yield ABOUT_RESPONSE(settings, remark=remark)


def _spreading(widths: Array) -> Array:
    """(decay, true energy at the nominal masses, true energy). The W's tail lowers the top's peak by 1 to 2%."""
    size = len(LOG_ENERGIES)
    steps = np.arange(size) - np.arange(size)[:, None] - RATIO_STEPS[0]
    return np.where((steps >= 0) & (steps < len(RATIO_STEPS)), widths[:, steps.clip(0, len(RATIO_STEPS) - 1)], 0)


def _rescaled(entries: Array, decay: int, shift: float) -> Array:
    """With the seen energies of one decay raised by `shift` in their logarithm."""
    steps, share = divmod(shift / STEP, 1)
    moved = np.eye(entries.shape[2], k=int(steps)) * (1 - share) + np.eye(entries.shape[2], k=int(steps) + 1) * share
    entries = entries.copy()
    entries[decay] = entries[decay] @ moved
    return entries
