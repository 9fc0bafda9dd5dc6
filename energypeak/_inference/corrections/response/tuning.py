"""Comparing each reference's selected events with trial events at its own masses.

Trial events have independent partons, and know nothing of a trigger, a hook's cuts or a veto on other jets. What that
leaves out shows here as a smooth tilt in the true energy and in the jet's ratio.
"""

from collections.abc import Mapping

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._inference.corrections.response.events import Decayer, TrialTallies
from energypeak._inference.corrections.response.kernel import Choices, KernelMaker, selected_chances, selection_terms
from energypeak._inference.corrections.response.tables import Outcomes, rest
from energypeak._inference.corrections.response.tilting import Tilt, fit_tilt
from energypeak._results.packed import Packed
from energypeak._results.response import (
    COARSE,
    GROUPS,
    LOG_EDGES,
    RESPONSE_MARGIN,
    TILTED_TERMS,
    LearntResponse,
    Reference,
    SelfCheck,
    Tuning,
)
from energypeak.zfit_models._kernels import Trial

_FEWEST_EXPECTED = 10.0  # in a bin of the check


def tuned_response(references: Mapping[str, Reference], analysis: Analysis) -> LearntResponse:
    chain, trials = analysis.chain, {}
    outcomes = {name: Outcomes(reference, chain) for name, reference in references.items()}
    for name, item in outcomes.items():
        decayer = Decayer([item], analysis)
        trials[name] = decayer.tallies(Trial(item.reference.masses, decayer.log_spread))
        if trials[name].selected.sum() <= 0:
            raise InputError(
                f"{name}: the jets of the chain cannot pass the cuts on their own, so a response cannot describe "
                "the selection. Ask for no more b jets than the chains give, and check chain.parents."
            )
    tilts = []
    for without in (*range(GROUPS), None):
        fitted = [_tilts(item, analysis, trials[name], without) for name, item in outcomes.items()]
        information = np.array([[tilt.information for tilt in row] for row, _ in fitted])
        pulled = np.einsum("rdpq,rdq->dp", information, [[tilt.coefficients for tilt in row] for row, _ in fitted])
        tilts.append(np.linalg.solve(information.sum(axis=0), pulled[..., None])[..., 0])
    tuning = Tuning(
        tilts=Packed.of(np.array(tilts)),
        scale=float(np.mean([scale for _, scale in fitted])),
        odds={name: tuple(trial.odds.tolist()) for name, trial in trials.items()},
    )
    maker = KernelMaker(outcomes, tuning, chain, every_tag=decayer.needs_every_tag)
    lowest = RESPONSE_MARGIN * analysis.objects.jet_pt
    checks = {
        name: _check(item, maker(item.masses, trials[name], Choices()), lowest) for name, item in references.items()
    }
    return LearntResponse(references=dict(references), tuning=tuning, checks=checks)


def _tilts(item: Outcomes, analysis: Analysis, trial: TrialTallies, without: int | None) -> tuple[list[Tilt], float]:
    """Each decay's tilt, and how many entries the reference has for each one expected."""
    reference, tallies = item.reference, item.reference.tallies
    produced, selected, ratios = (rest(t.values, without) for t in (tallies.produced, tallies.selected, tallies.ratios))
    expected = produced[..., None] * selected_chances([item], analysis.chain, reference.masses, trial, Choices(without))
    tilts = []
    for decay, peak in enumerate(item.peaks):
        terms = selection_terms(peak)[..., :TILTED_TERMS]
        sums = np.append(selected[decay] @ terms[:, 0, :2], ratios[decay] @ terms[0, :, 2:])
        tilts.append(fit_tilt(expected[decay], terms, sums, selected[decay].sum()))
    unit = reference.efficiency * reference.events / reference.selected_events
    return tilts, float(unit * selected.sum() / expected.sum())


def _check(reference: Reference, entries: Array, lowest: float) -> SelfCheck:
    expected = np.einsum("gde,des->s", reference.tallies.produced.values, entries)
    seen, expected = (v.reshape(-1, COARSE).sum(axis=1) for v in (reference.tallies.histogrammed().sum(0), expected))
    edges = np.exp(LOG_EDGES[::COARSE])
    seen, expected = seen * (edges[:-1] >= lowest), expected * (edges[:-1] >= lowest)
    expected *= seen.sum() / expected.sum()
    filled = np.flatnonzero(expected >= min(_FEWEST_EXPECTED, expected.max() / 2))
    first, last = filled[0], filled[-1] + 1
    return SelfCheck(
        edges=edges[first : last + 1].tolist(),
        seen=seen[first:last].tolist(),
        expected=expected[first:last].tolist(),
        chi2=float(((seen - expected)[filled] ** 2 / expected[filled]).sum()),
        ndf=max(len(filled) - 1, 1),
    )
