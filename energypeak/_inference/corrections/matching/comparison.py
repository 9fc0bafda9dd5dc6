"""This module prepares a sample for a match: its distributions less the background, and their errors."""

from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.correction import Correction
from energypeak._inference.corrections.matching.events import LEARNT_JETS, MET_SCALE, USUAL_JETS, EventMaker
from energypeak._inference.corrections.matching.match import Comparison
from energypeak._inference.corrections.matching.moments import Distribution, Moments
from energypeak._inference.corrections.matching.production import PRODUCTION, RECOIL, RECOIL_SHARES
from energypeak._inference.models.background_shape import ENTRIES
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import Histograms
from energypeak._thresholds import FEWEST_CHECKED_EVENTS

# The first are tested. The others mostly tell how the parents moved and what they recoiled against.
TESTED = ("met", "visible_pt", "visible_mass", "edge_mass", "dijet_mass")
CONTROLS = ("energy", "summed_pt", "recoil")
WITH_MET = ("met", "visible_pt")  # without recoil, the second is MET too
# An allowance is the error on a moment for what quick events cannot get right. These are by the moment's order.
_ALLOWANCES = np.array([0.01, 0.012, 0.02, 0.02])
_ENERGY_ALLOWANCE = 0.004  # the least, since the fit's own evidence for the masses lies in the energies
_DETECTOR_FACTOR = 1.5  # on the other allowances, with a learnt response
_YIELD_ERROR = 0.2  # of the background, besides the fit's own error
_NO_RECOIL = 2.0  # GeV
_RECOILING = 0.9  # a sample is taken to have no recoil if this share of its events have less than that


@dataclass(frozen=True)
class Contamination:
    """The contamination is the background that the fit found under the signal."""

    share: float = 0.0  # of the window's entries
    error: float = 0.0  # relative
    scale: float | None = None  # the fitted entries over the simulated ones, if all its distributions are simulated

    @classmethod
    def of(cls, spectrum: SpectrumModel, fit: Minimum, fit_input: FitInput) -> "Contamination":
        if not spectrum.background:
            return cls()
        if ENTRIES in fit.likelihood.model.index:
            entries = float(fit.value(ENTRIES)[0])
            fit_error = float(np.nan_to_num(fit.error(ENTRIES)[0])) / (entries or 1.0)
        else:
            entries = float(spectrum.background.expected().sum())
            fit_error = 0.0
        simulated = 0.0
        if all(name in fit_input.background for name in (*TESTED, *CONTROLS)):
            simulated = float(fit_input.background["energy"].rebinned(spectrum.edges).values.sum())
        return cls(
            share=entries / (entries + float(fit.value("entries")[0])),
            error=float(np.hypot(fit_error, _YIELD_ERROR)),
            scale=entries / simulated if simulated > 0 else None,
        )

    @classmethod
    def expected(cls, spectrum: SpectrumModel, fit_input: FitInput) -> "Contamination | None":
        """The background before any fit. None if there is one, but not all its distributions are simulated."""
        if not spectrum.background:
            return cls()
        if not all(name in fit_input.background for name in (*TESTED, *CONTROLS)):
            return None
        simulated = float(fit_input.background["energy"].rebinned(spectrum.edges).values.sum())
        observed = float(fit_input.observed["energy"].rebinned(spectrum.edges).values.sum())
        return cls(simulated / observed, _YIELD_ERROR, scale=1.0) if simulated < observed else None


def why_not_comparable(analysis: Analysis, observed: Histograms) -> str | None:
    """The reason why quick events cannot be compared with these histograms, as the end of a sentence."""
    chain = analysis.chain
    if (chain.parents, *chain.emitted) != (2, "bjet", "bjet"):
        return "it needs two parents that give b jets."
    if not analysis.cuts.bjets or analysis.cuts.bjets.min < 4:
        return "it needs all four b jets, which cuts.bjets does not demand."
    for name in (*TESTED, *CONTROLS):
        if name not in observed:
            return f"the input has no '{name}' histogram. Fill it from the events with this version."
        edges = observed[name].edges
        if not np.allclose(edges, edges[1] * np.arange(len(edges))):
            return f"the '{name}' histogram needs even bins that start at 0."
    return None


def distributions_of(fit_input: FitInput, background: Contamination) -> dict[str, Distribution]:
    """The distributions that have enough signal in their range. Without recoil, two of them say nothing new."""
    found = {}
    for name in (*TESTED, *CONTROLS):
        subtracted = fit_input.background[name].scaled(background.scale) if background.scale else None
        distribution = Distribution(fit_input.observed[name], subtracted)
        if distribution.signal.effective_entries()[0] >= FEWEST_CHECKED_EVENTS:
            found[name] = distribution
    if "recoil" in found:
        (high,) = found["recoil"].quantiles(np.array([_RECOILING]))
        first_bin = found["recoil"].observed.edges[1]
        if high <= max(_NO_RECOIL, first_bin):
            return {name: item for name, item in found.items() if name not in ("recoil", "visible_pt")}
    return found


def comparison_of(
    correction: Correction, distributions: dict[str, Distribution], background: Contamination
) -> Comparison:
    """The comparison of these distributions with quick events, whose jets are those that the correction assumes."""
    detector = correction.detector
    nuisances = dict(PRODUCTION)
    recoil = None
    if "recoil" in distributions:
        recoil = distributions["recoil"].quantiles(RECOIL_SHARES)
        recoil -= distributions["recoil"].observed.centres[0]  # so that the first bin stands for none
        nuisances |= RECOIL | MET_SCALE
    if detector:
        nuisances |= LEARNT_JETS
    elif "recoil" in distributions and not correction.takes_jets_for_partons:
        nuisances |= USUAL_JETS

    moments = Moments(distributions)
    errors = _ALLOWANCES.take(moments.orders, mode="clip") * (_DETECTOR_FACTOR if detector else 1.0)
    errors = np.where(moments.names == "energy", _ENERGY_ALLOWANCE, errors)
    allowance = np.diag(errors**2) + _background_covariance(moments, background)
    return Comparison(moments, EventMaker(correction.analysis, detector, recoil), nuisances, allowance)


def _background_covariance(moments: Moments, background: Contamination) -> Array:
    """The covariance (moment, moment) that the background brings to the signal's moments."""
    over_signal = background.share / (1 - background.share)
    if not background.scale:  # it is not subtracted, and its moments may lie anywhere
        return over_signal**2 * np.eye(len(moments.observed))
    contents = {name: item.observed.values[0] for name, item in moments.distributions.items()}
    change = background.error * (1 + over_signal) * (moments.of_contents(contents) - moments.observed)
    return np.outer(change, change)
