"""Is there a peak at all? A scan of peaks, of every position and width, against the background alone.

Each peak's local significance is that of a score test. The chance that the background gives as large a one anywhere
is bounded from the length of the path through the scan (Davies, Biometrika 74 (1987) 33).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from energypeak._arrays import Array
from energypeak._inference.fits.fit import Fit
from energypeak._inference.models.background import BackgroundModel
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.numerics.influence import by_channel, in_bins, scores
from energypeak._inference.numerics.minimiser import covariance_of, minimise
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import PAIRS, Binned, overlaps
from energypeak.zfit_models._likelihood import Channel, Likelihood, Model, Parameter
from energypeak.zfit_models._shapes.peak import SHAPE as PEAK

_WIDTHS = (2.0, 8.0, 32.0, 200.0)  # w, which is about 1/σ² in log E
_EXCLUDED = 0.05


@dataclass(frozen=True)
class Significance:
    """One entry a row."""

    anywhere: Array
    local: Array
    entries_limit: Array  # at 95%, by CLs, for the peak that is least well excluded


def _peaks(edges: Array) -> Array:
    """Shares (peak, bin), in an order in which neighbours are alike."""
    found, centres = [], np.sqrt(edges[1:] * edges[:-1])
    for at, w in enumerate(_WIDTHS):
        positions = np.geomspace(edges[0], edges[-1], round(2 * np.sqrt(w) * np.log(edges[-1] / edges[0])) + 2)
        found.append(PEAK.density(np, centres, positions[:: (-1) ** at, None], w) * np.diff(edges))
    shares: Array = np.vstack(found)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return shares


def _background_alone(
    spectrum: SpectrumModel, background: BackgroundModel, minimum: Minimum
) -> tuple[Likelihood, Array, Array]:
    """The likelihood without its signal, its minimum, and the covariance there. No background counts as exact here."""
    whole, loose = minimum.likelihood, background
    constraints = whole.constraints[: len(background.constraints())]  # as a pseudo-experiment drew them
    if background.mode == "fixed":
        constraints = (loose := replace(background, mode="constrained")).constraints()
    channels = [Channel(spectrum.edges, (loose.term(),)), *loose.control_channels(())]
    used = {name for channel in channels for name in (channel.terms[0].entries, *channel.terms[0].arguments)}
    starts = {parameter: start for parameter, start in loose.starts(spectrum.total).items() if parameter.name in used}
    signals = dict.fromkeys(name for constraint in constraints for name in constraint.coefficients if name not in used)
    model = Model((*starts, *(Parameter(name, 0.0, 1.0) for name in signals)), tuple(channels))
    likelihood, held = Likelihood(model, whole.data, constraints), np.arange(len(model.parameters)) >= len(starts)
    start = np.tile([*starts.values(), *np.zeros(len(signals))], (whole.rows, 1))
    fixed = tuple(range(len(starts), len(held)))
    best = minimise(likelihood, start, model.limits, np.arange(whole.rows), fixed=fixed, tolerance=1e-3)
    return (
        likelihood,
        best.coordinates,
        covariance_of(best.information, np.tile(held, (whole.rows, 1)), model.limits)[0],
    )


def with_signal_tested(fit: Fit) -> tuple[Fit, dict[str, Significance]]:
    """The fit, failed in the rows that lack a significant signal; and the evidence, by model with a background."""
    found = {name: significance(model, fit.minima[name], fit.observed) for name, model in fit.method.models.items()}
    evidence = {name: item for name, item in found.items() if item}
    has_signal = np.ones(fit.rows, dtype=bool)
    for item in evidence.values():
        has_signal &= item.anywhere >= fit.method.analysis.background.min_significance
    return fit.where_there_is_signal(has_signal), evidence


@np.errstate(all="ignore")  # an empty window has no significance
def significance(spectrum: SpectrumModel, minimum: Minimum, observed: Mapping[str, Binned]) -> Significance | None:
    if not (background := spectrum.background):
        return None
    likelihood, coordinates, covariance = _background_alone(spectrum, background, minimum)
    (mean, score), scale = scores(likelihood, coordinates), likelihood.scale
    residual, peaks = likelihood.counts * scale - mean, _peaks(spectrum.edges)
    if background.source and background.form.kind == "template":  # an empty bin is worth up to one of its entries
        mean = np.maximum(mean, mean.sum(axis=1, keepdims=True) / background.source.effective_entries())
    peaks = np.pad(peaks, ((0, 0), (0, mean.shape[1] - peaks.shape[1])))
    # (row, peak, bin): each bin's weight in a peak's score, less what the background's parameters can mimic.
    direct, mimicked = peaks / (mean * scale)[:, None], peaks @ score.transpose(0, 2, 1)
    weights = direct - mimicked @ covariance @ score
    information = np.einsum("rjb,jb->rj", weights, peaks)
    information = np.maximum(information, 1e-9 * np.einsum("rjb,jb->rj", direct, peaks))
    variance = np.maximum(information + _pair_variance(spectrum, likelihood, weights, mean, observed), information / 2)
    excess = np.einsum("rjb,rb->rj", direct, residual)
    third = np.einsum("rjb,rb->rj", weights**3, mean * scale**2) * (variance / information) ** 2
    local = _as_poisson(excess / np.sqrt(variance), third / variance**1.5).max(axis=1)

    alike = np.einsum("rjb,jb->rj", weights[:, :-1], peaks[1:]) / np.sqrt(information[:, 1:] * information[:, :-1])
    length, positive = np.arccos(alike.clip(-1, 1)).sum(axis=1), np.maximum(local, 0)
    chance = np.logaddexp(log_ndtr(-positive), np.log(length / (2 * np.pi)) - positive**2 / 2)
    growth = np.einsum("rjb,jb,rb->rj", weights**2, peaks, scale) * variance / information**3
    limit = _upper_limit(excess / information, variance / information**2, growth)
    data = likelihood.data[0]
    everything = _upper_limit(data.values.sum(axis=1), data.variances.sum(axis=1) + 1e-300, scale.mean(axis=1))
    anywhere = np.nan_to_num(np.abs(ndtri_exp(np.minimum(chance, np.log(0.5)))))
    return Significance(anywhere, np.nan_to_num(positive), np.fmin(limit.max(axis=1), everything))


def _pair_variance(
    spectrum: SpectrumModel, likelihood: Likelihood, weights: Array, mean: Array, observed: Mapping[str, Binned]
) -> Array:
    """The pairs are the data's, so those of an excess are taken out."""
    influences, variance = by_channel(likelihood, spectrum.keys, weights), np.zeros(weights.shape[:2])
    for background, data in zip(by_channel(likelihood, spectrum.keys, mean[:, None]), likelihood.data, strict=True):
        if pairs := observed.get(background.key + PAIRS):
            shares = overlaps(data.edges, pairs.edges)
            expected, seen = background.slopes @ shares, (data.values @ shares)[:, None]
            slopes = in_bins(influences, background.key, pairs.edges) * expected / np.maximum(seen, expected + 1e-300)
            variance += ((slopes @ pairs.variances) * slopes).sum(axis=2)
    return variance


def _as_poisson(pull: Array, skewness: Array) -> Array:
    """The likelihood ratio's root for a count with this pull and skewness; a few entries on almost none count less."""
    excess = np.maximum(pull * skewness, 1e-4)  # over the mean
    root: Array = pull * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess
    return root


def _upper_limit(value: Array, variance: Array, growth: Array) -> Array:
    """For a Gaussian estimate whose variance grows by `growth` for each entry of signal."""
    reach = ndtri(_EXCLUDED * ndtr(np.maximum(value / np.sqrt(variance), -30))) ** 2
    middle = value + reach * growth / 2
    limit: Array = middle + np.sqrt(np.maximum(middle**2 - value**2 + reach * variance, 0))
    return limit
