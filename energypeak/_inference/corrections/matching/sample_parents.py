"""The parents of a sample: quick pairs whose production is matched to the distributions that show how they moved."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from energypeak._config.chain import Chain
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.matching.comparison import (
    CONTROLS,
    Contamination,
    comparison_of,
    distributions_of,
    why_not_comparable,
)
from energypeak._inference.corrections.matching.events import MET_SCALE
from energypeak._inference.corrections.matching.match import Candidate, Comparison, TooFewSelected, roughly_matched
from energypeak._inference.models.chain import mass_space
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._physics.solving import true_observables

_MATCHED = (*CONTROLS, "visible_mass")  # the last tells the pair's own motion from that of the parents in its frame
_MASS_ERROR = 0.02  # in each coordinate: about what other parents can change in the masses


def comparison_of_motion(fit_input: FitInput, model: SpectrumModel, correction: Correction) -> Comparison | None:
    """None if the sample lacks those distributions, or if its background cannot be taken off them."""
    if why_not_comparable(correction.analysis, fit_input.observed):
        return None
    background = Contamination.expected(model, fit_input)
    if background is None:
        return None
    found = distributions_of(fit_input, background)
    if not found.keys() >= {"energy", "summed_pt"}:
        return None
    comparison = comparison_of(correction, {name: found[name] for name in _MATCHED if name in found}, background)
    nuisances = {name: item for name, item in comparison.nuisances.items() if name not in MET_SCALE}
    return replace(comparison, nuisances=nuisances)


def matched_production(comparison: Comparison, chain: Chain, masses: tuple[float, ...]) -> dict[str, float] | None:
    """The nuisance parameters at which decays of these masses look like the sample. None if too few pass the cuts."""
    space = mass_space(chain)
    point = np.array(space.coordinates(*space.values(*true_observables(masses, chain))))
    candidate = Candidate(chain, point, _MASS_ERROR**2 * np.eye(space.size))
    with suppress(TooFewSelected):
        best = roughly_matched(comparison, candidate).finished().next_point()
        return dict(zip(comparison.nuisances, best[space.size :].tolist(), strict=True))
    return None
