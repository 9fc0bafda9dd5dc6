"""What a fit's sample is compared in: its distributions less the background, and the surroundings that they show."""

from dataclasses import dataclass

import numpy as np

from energypeak._inference.checks.decay.events import LEARNT_JETS, PRODUCTION, USUAL_JETS, EventMaker, recoil_like
from energypeak._inference.checks.decay.match import Comparison
from energypeak._inference.checks.decay.moments import Distribution, Moments
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.models.background_shape import ENTRIES
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.numerics.minimum import Minimum
from energypeak._thresholds import FEWEST_CHECKED_EVENTS

# The first are tested. The others mostly tell how the parents moved and what they recoiled against.
TESTED = ("met", "visible_pt", "visible_mass", "edge_mass", "dijet_mass")
CONTROLS = ("energy", "summed_pt", "recoil")
WITH_MET = ("met", "visible_pt")  # without recoil, the second is MET too
# For a moment of each order. The energies' is the least, since the fit's own evidence for the masses lies in them.
_ALLOWANCES, _ENERGY_ALLOWANCE = np.array([0.01, 0.012, 0.02, 0.02]), 0.004
_DETECTOR_FACTOR = 1.5
_YIELD_ERROR = 0.2  # of the background, besides the fit's own error
_NO_RECOIL = 2.0  # GeV


@dataclass(frozen=True)
class Contamination:
    """The fitted background: its share of the window, its relative error, and its scale if it is simulated."""

    share: float = 0.0
    error: float = 0.0
    scale: float | None = None

    @classmethod
    def of(cls, spectrum: SpectrumModel, fit: Minimum, fit_input: FitInput) -> "Contamination":
        if not (model := spectrum.background):
            return cls()
        fitted = ENTRIES in fit.likelihood.model.index
        entries = float(fit.value(ENTRIES)[0] if fitted else model.expected().sum())
        error = float(np.nan_to_num(fit.error(ENTRIES)[0])) / (entries or 1.0) if fitted else 0.0
        known = all(name in fit_input.background for name in (*TESTED, *CONTROLS))
        simulated = float(fit_input.background["energy"].rebinned(spectrum.edges).values.sum()) if known else 0.0
        share = entries / (entries + float(fit.value("entries")[0]))
        return cls(share, float(np.hypot(error, _YIELD_ERROR)), entries / simulated if simulated > 0 else None)


def distributions_of(fit_input: FitInput, background: Contamination) -> dict[str, Distribution]:
    """Those with enough signal in their range. Without recoil, two of them say nothing new."""
    scale = background.scale
    found = {
        name: Distribution(fit_input.observed[name], fit_input.background[name].scaled(scale) if scale else None)
        for name in (*TESTED, *CONTROLS)
    }
    found = {name: item for name, item in found.items() if item.signal.effective_entries()[0] >= FEWEST_CHECKED_EVENTS}
    if "recoil" in found and found["recoil"].spread()[1] <= max(_NO_RECOIL, found["recoil"].observed.edges[1]):
        return {name: item for name, item in found.items() if name not in ("recoil", "visible_pt")}
    return found


def comparison_of(
    correction: Correction, distributions: dict[str, Distribution], background: Contamination
) -> Comparison:
    moments, unknowns, detector = Moments(distributions), dict(PRODUCTION), correction.detector
    if "recoil" in distributions:
        unknowns |= recoil_like(*distributions["recoil"].spread())
    if detector:
        unknowns |= LEARNT_JETS
    elif "recoil" in distributions and not correction.takes_jets_for_partons:
        unknowns |= USUAL_JETS
    make = EventMaker(correction.analysis, detector)

    errors = _ALLOWANCES.take(moments.orders, mode="clip") * (_DETECTOR_FACTOR if detector else 1.0)
    allowance = np.diag(np.where(moments.names == "energy", _ENERGY_ALLOWANCE, errors) ** 2)
    ratio = background.share / (1 - background.share)
    if background.scale:
        unsubtracted = moments.of_contents({name: item.observed.values[0] for name, item in distributions.items()})
        change = background.error * (1 + ratio) * (unsubtracted - moments.observed)
        allowance += np.outer(change, change)
    else:  # its moments may lie anywhere
        allowance += ratio**2 * np.eye(len(allowance))
    return Comparison(moments, make, unknowns, allowance)
