"""A learnt response as the kernel of the model at any masses, with its errors and its limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.response.events import Decayer, TrialTallies
from energypeak._inference.corrections.response.kernel import Choices, KernelMaker
from energypeak._inference.corrections.response.tables import Outcomes
from energypeak._results.response import GROUPS, LOG_EDGES, LOG_ENERGIES, RATIO_STEPS, STEP, LearntResponse
from energypeak.zfit_models._kernels import Response, Trial

# The errors of the transfer, for each unit of distance in the logarithm of the masses. docs/delphes.md has the reasons.
_RADIATION_ERROR, _TILT_ERROR, _STRAY_ERROR, _SCALE_ERROR = 0.15, 0.5, 0.1, 0.03
_FARTHEST_PARENT, _FARTHEST_PEAK = 1.5, 1.8  # ratios to the nearest reference


class ResponseModel:
    def __init__(self, learnt: LearntResponse, analysis: Analysis) -> None:
        self._learnt, self._chain = learnt, analysis.chain
        self._references = {name: Outcomes(item, analysis.chain) for name, item in learnt.references.items()}
        self.decayer = Decayer(list(self._references.values()), analysis)
        every_tag = self.decayer.needs_every_tag
        self._entries = KernelMaker(self._references, learnt.tuning, analysis.chain, every_tag=every_tag)
        self._spreading = _spreading(np.mean([item.widths.values for item in learnt.references.values()], axis=0))
        self._last: tuple[Trial, TrialTallies] | None = None

    def for_analysis(self, analysis: Analysis) -> "ResponseModel":
        return ResponseModel(self._learnt, analysis)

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

    def __call__(self, trial: Trial) -> Response:
        return self._response(self._entries(trial.masses, self._tallies(trial), Choices()))

    def variations(self, trial: Trial) -> dict[str, list[Response]]:
        """By source, kernels that each differ from this trial's by one standard deviation of something independent."""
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

    def warnings(self, masses: Sequence[float]) -> list[str]:
        limits = np.log([*[_FARTHEST_PEAK] * len(self._chain.decaying), _FARTHEST_PARENT])
        offsets = {name: np.abs(item.offsets(masses)) for name, item in self._references.items()}
        nearest = min(offsets, key=lambda name: (offsets[name] / limits).max())
        far = (
            f"The masses are far from those of the response's nearest reference ({nearest}): a peak or the "
            f"{self._chain.particles[0]} mass differs by a factor of {np.exp(offsets[nearest].max()):.1f}. "
            "Its transfer is not validated so far out. Learn the response from a sample near the measured masses."
        )
        return [far] * bool((offsets[nearest] > limits).any()) + self._learnt.warnings()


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
