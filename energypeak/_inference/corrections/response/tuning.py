"""A response's tuning makes trial events at each reference's own masses agree with its selected events.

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
from energypeak._inference.corrections.response.tables import JetTable, summed_groups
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
    """The response of these references, with its tuning and with a check of how well it describes each of them."""
    tables = {name: JetTable(reference, analysis.chain) for name, reference in references.items()}
    trials = {}
    for name, table in tables.items():
        decayer = Decayer([table], analysis)
        trials[name] = decayer.tallies(Trial(table.reference.masses, decayer.log_spread))
        if trials[name].selected.sum() <= 0:
            raise InputError(
                f"{name}: the particles of the chain cannot pass the cuts on their own, so a response cannot describe "
                "the selection. Ask for no more of them than the chains give, and check chain.parents."
            )
    # The tilts are fitted without each group of events in turn, for a jackknife, and last with all of them.
    fitted = [_common_tilts(tables, analysis, trials, without) for without in (*range(GROUPS), None)]
    tuning = Tuning(
        tilts=Packed.of(np.array([tilts for tilts, _ in fitted])),
        scale=fitted[-1][1],
        odds={name: tuple(trial.odds.tolist()) for name, trial in trials.items()},
    )
    make_kernel = KernelMaker(tables, tuning, analysis.chain, every_tag=decayer.needs_every_tag)
    lowest = RESPONSE_MARGIN * analysis.objects.jet_pt
    checks = {}
    for name, reference in references.items():
        kernel = make_kernel(reference.masses, trials[name], Choices())
        checks[name] = _self_check(reference, kernel, lowest)
    return LearntResponse(references=dict(references), tuning=tuning, checks=checks)


def _common_tilts(
    tables: Mapping[str, JetTable], analysis: Analysis, trials: Mapping[str, TrialTallies], without: int | None
) -> tuple[Array, float]:
    """The mean of the references' tilts (decay, term), weighted by their information; and their mean scale."""
    fitted = [_tilts(table, analysis, trials[name], without) for name, table in tables.items()]
    information = np.array([[tilt.information for tilt in tilts] for tilts, _ in fitted])
    coefficients = np.array([[tilt.coefficients for tilt in tilts] for tilts, _ in fitted])
    weighted = np.einsum("rdpq,rdq->dp", information, coefficients)
    mean = np.linalg.solve(information.sum(axis=0), weighted[..., None])[..., 0]
    return mean, float(np.mean([scale for _, scale in fitted]))


def _tilts(table: JetTable, analysis: Analysis, trial: TrialTallies, without: int | None) -> tuple[list[Tilt], float]:
    """Each decay's tilt, and how many entries the reference has for each one expected."""
    reference = table.reference
    produced = summed_groups(reference.tallies.produced.values, without)  # (decay, true energy)
    selected = summed_groups(reference.tallies.selected.values, without)  # (decay, true energy)
    ratios = summed_groups(reference.tallies.ratios.values, without)  # (decay, ratio)
    chances = selected_chances([table], analysis.chain, reference.masses, trial, Choices(without))
    expected = produced[..., None] * chances
    tilts = []
    for decay, peak in enumerate(table.peaks):
        terms = selection_terms(peak)[..., :TILTED_TERMS]
        energy_sums = selected[decay] @ terms[:, 0, :2]
        ratio_sums = ratios[decay] @ terms[0, :, 2:]
        tilts.append(fit_tilt(expected[decay], terms, np.append(energy_sums, ratio_sums), selected[decay].sum()))
    unit = reference.efficiency * reference.events / reference.selected_events
    return tilts, float(unit * selected.sum() / expected.sum())


def _self_check(reference: Reference, kernel: Array, lowest: float) -> SelfCheck:
    """The reference's seen energies against the shape that the kernel gives, above `lowest` GeV, by Pearson's χ²."""
    edges = np.exp(LOG_EDGES[::COARSE])
    is_used = edges[:-1] >= lowest
    finely_seen = reference.tallies.histogrammed().sum(axis=0)
    finely_expected = np.einsum("gde,des->s", reference.tallies.produced.values, kernel)
    seen = finely_seen.reshape(-1, COARSE).sum(axis=1) * is_used
    expected = finely_expected.reshape(-1, COARSE).sum(axis=1) * is_used
    expected *= seen.sum() / expected.sum()
    filled = np.flatnonzero(expected >= min(_FEWEST_EXPECTED, expected.max() / 2))
    first = filled[0]
    last = filled[-1] + 1
    return SelfCheck(
        edges=edges[first : last + 1].tolist(),
        seen=seen[first:last].tolist(),
        expected=expected[first:last].tolist(),
        chi2=float(((seen - expected)[filled] ** 2 / expected[filled]).sum()),
        ndf=max(len(filled) - 1, 1),
    )
