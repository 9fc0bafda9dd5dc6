"""A quick detector made from the references: partons → tagged jets and MET, put through the selection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.response.tables import Outcomes
from energypeak._physics.kinematics import to_collider
from energypeak._results.response import LOG_RATIOS, cell_of
from energypeak.processors._response.matching import ISOLATION, crowded, met_terms
from energypeak.processors._selection.partons import entered_weights


@dataclass(frozen=True)
class TrialEvents:
    """Arrays are (event) or (event, parton); four-momenta have their components along a first axis."""

    partons: Array
    jets: Array  # zero where there is no tagged jet
    ratio_bins: Array
    tags: Array  # the weight of each parton's tag: 0, 1, or its chance where the selection needs them all
    met: Array  # px + i py
    weights: Array  # before tags and cuts
    entered: Array  # the weight with which each jet is histogrammed


class Detector:
    def __init__(self, references: Sequence[Outcomes], analysis: Analysis) -> None:
        first, samples = references[0].reference, [item.reference.production for item in references]
        # The jets in the tables have passed the thresholds already, and clustering joins those that are close.
        rules = {"jet_pt": 0.0, "jet_eta": np.inf, "merge_jets": max(first.jet_radius, ISOLATION)}
        self._analysis = analysis.model_copy(update={"objects": analysis.objects.model_copy(update=rules)})
        self._tag_weight, self._met_shares = first.tag_weight, np.mean([item.met_shares for item in samples], axis=0)
        # Like a calorimeter's resolution, the rest of MET grows as the root of the energy.
        rests = (
            sample.met_rest.values / np.sqrt(item.peaks.sum()) for sample, item in zip(samples, references, strict=True)
        )
        self._met_rest = np.concatenate([x + 1j * y for x, y in rests])
        table = sum((item.partons + 1e-3) * item.as_learnt() for item in references)
        table = np.maximum(table / sum(item.partons + 1e-3 for item in references), 0) + 1e-12
        self._efficiency = np.minimum(table.sum(axis=-1), 1).ravel()
        # One sorted array for all cells, so that one search draws every ratio.
        shares = (table.cumsum(axis=-1) / table.sum(axis=-1, keepdims=True)).reshape(-1, len(LOG_RATIOS))
        self._cumulative, self._cells = (shares + np.arange(len(shares))[:, None]).ravel(), table.shape[:-1]

    def needs_every_tag(self, partons: int) -> bool:
        return (bjets := self._analysis.cuts.bjets) is not None and bjets.min >= partons

    def sources(self, events: int) -> Array:
        """For each of so many events, the one of the references' samples that it takes its recoil from."""
        return np.arange(events) * len(self._met_rest) // events

    def outcomes(self, partons: Array, decay: Array) -> tuple[Array, Array]:
        """The `ratio_bins` and `tags` of `TrialEvents`. `decay` picks each parton's table."""
        # The same random numbers at all masses keep the result smooth.
        random = np.random.default_rng(0)
        cell = np.ravel_multi_index(
            (np.minimum(decay, self._cells[0] - 1), *cell_of(*to_collider(*partons)[:2])), self._cells
        )
        found = np.searchsorted(self._cumulative, cell + random.random(cell.shape)) - cell * len(LOG_RATIOS)
        ratio_bins, tags = found.clip(0, len(LOG_RATIOS) - 1), self._efficiency[cell]
        if not self.needs_every_tag(partons.shape[2]):
            tags = 1.0 * (random.random(cell.shape) < tags)
        return ratio_bins, tags

    def __call__(self, partons: Array, decay: Array, ends: Array, weights: Array, energy: Array | float) -> TrialEvents:
        """`ends` is the true MET, and `energy` stands for the sum of the peaks."""
        (ratio_bins, tags), every_tag = self.outcomes(partons, decay), self.needs_every_tag(partons.shape[2])
        ratios, tagged = np.exp(LOG_RATIOS)[ratio_bins], tags > 0
        met = self._met_shares @ met_terms(ends, partons[0] + 1j * partons[1], ratios)
        met += self._met_rest[self.sources(len(met))] * np.sqrt(energy)
        jets = partons * ratios
        entered = entered_weights(jets, self._analysis, tagged=tagged, met=met, efficiency=self._tag_weight)
        # Where every tag is needed, merging has already failed the events with crowded partons.
        entered *= weights[:, None] * (tags.prod(axis=1, keepdims=True) if every_tag else ~crowded(partons))
        return TrialEvents(partons, jets * tagged, ratio_bins, tags, met, weights, entered)
