"""The quick detector turns partons into tagged jets and MET, as the references do, and applies the selection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.response.tables import JetTable
from energypeak._physics.kinematics import to_collider
from energypeak._results.response import LOG_RATIOS, cell_of
from energypeak.processors._response.matching import ISOLATION, crowded, met_terms
from energypeak.processors._selection.partons import entered_weights


@dataclass(frozen=True)
class TrialEvents:
    """Trial events are quick events after the detector.

    Arrays are (event) or (event, parton). Four-momenta, in GeV, have their components along a first axis.
    """

    partons: Array
    jets: Array  # zero where there is no tagged jet
    ratio_bins: Array  # of a jet's energy over its parton's
    tags: Array  # the weight of each parton's tag: 0, 1, or its chance where the selection needs them all
    met: Array  # px + i py
    weights: Array  # before tags and cuts
    entered: Array  # the weight with which each jet is histogrammed


class Detector:
    """A detector that treats each parton on its own, by the references' jet tables."""

    def __init__(self, tables: Sequence[JetTable], analysis: Analysis) -> None:
        first = tables[0].reference
        # The jets in the tables have passed the thresholds already, and clustering joins those that are close.
        self._kind = analysis.chain.emitted[0]
        merging = analysis.objects.model_copy(update={"merge_jets": max(first.jet_radius, ISOLATION)})
        self._analysis = analysis.model_copy(update={"objects": merging})._without_thresholds(self._kind)
        self._tag_weight = first.tag_weight
        self._met_shares = np.mean([table.reference.production.met_shares for table in tables], axis=0)
        self._met_rest = np.concatenate([_scaled_met_rest(table) for table in tables])

        weighted = sum((table.partons + 1e-3) * table.as_learnt() for table in tables)
        weights = sum(table.partons + 1e-3 for table in tables)
        chances = np.maximum(weighted / weights, 0) + 1e-12  # (decay, pT, |η|, ratio)
        self._cells = chances.shape[:-1]
        self._efficiency = np.minimum(chances.sum(axis=-1), 1).ravel()
        # Each cell's cumulative shares are raised by its index, so that one search draws every ratio.
        shares = (chances.cumsum(axis=-1) / chances.sum(axis=-1, keepdims=True)).reshape(-1, len(LOG_RATIOS))
        self._cumulative = (shares + np.arange(len(shares))[:, None]).ravel()

    def needs_every_tag(self, partons: int) -> bool:
        return self._analysis._fewest(self._kind) >= partons

    def sources(self, events: int) -> Array:
        """For each of so many events, the references' event that it takes its recoil from."""
        return np.arange(events) * len(self._met_rest) // events

    def outcomes(self, partons: Array, decay: Array) -> tuple[Array, Array]:
        """The `ratio_bins` and `tags` of `TrialEvents`. `decay` picks each parton's table."""
        # The same random numbers at all masses keep the result smooth.
        random = np.random.default_rng(0)
        pt, eta, _, _ = to_collider(*partons)
        table = np.minimum(decay, self._cells[0] - 1)
        cell = np.ravel_multi_index((table, *cell_of(pt, eta)), self._cells)
        drawn = np.searchsorted(self._cumulative, cell + random.random(cell.shape))
        ratio_bins = np.clip(drawn - cell * len(LOG_RATIOS), 0, len(LOG_RATIOS) - 1)
        tags = self._efficiency[cell]
        if not self.needs_every_tag(partons.shape[2]):
            tags = 1.0 * (random.random(cell.shape) < tags)
        return ratio_bins, tags

    def __call__(
        self, partons: Array, decay: Array, true_met: Array, weights: Array, energy: Array | float
    ) -> TrialEvents:
        """The events as they are seen. `energy` stands for the sum of the peaks, in GeV."""
        ratio_bins, tags = self.outcomes(partons, decay)
        ratios = np.exp(LOG_RATIOS)[ratio_bins]
        tagged = tags > 0
        jets = partons * ratios
        met = self._met_shares @ met_terms(true_met, partons[0] + 1j * partons[1], ratios)
        met += self._met_rest[self.sources(len(met))] * np.sqrt(energy)

        entered = entered_weights(jets, self._analysis, tagged=tagged, met=met, efficiency=self._tag_weight)
        entered *= weights[:, None]
        needs_every_tag = self.needs_every_tag(partons.shape[2])
        if needs_every_tag:
            entered *= tags.prod(axis=1, keepdims=True)
        if not (needs_every_tag and self._kind in ("bjet", "jet")):  # where merging has failed their events already
            entered *= ~crowded(partons)
        return TrialEvents(partons, jets * tagged, ratio_bins, tags, met, weights, entered)


def _scaled_met_rest(table: JetTable) -> Array:
    """The MET that the partons do not explain, as px + i py. Like a calorimeter's resolution, it grows as √E."""
    x, y = table.reference.production.met_rest.values / np.sqrt(table.peaks.sum())
    return np.asarray(x + 1j * y)
