"""The significance says whether there is a peak at all. It scans peaks of every position and width.

Each peak's local significance is that of a score test against the background alone. The chance of as large a one
anywhere is bounded from the length of the path through the scan (Davies, Biometrika 74 (1987) 33).
"""

from collections.abc import Sequence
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
from energypeak._results.binned import PAIRS, Histograms, overlaps
from energypeak._thresholds import EXCLUDED_CLS
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Model, Parameter
from energypeak.zfit_models._shapes.peak import SHAPE as PEAK

_WIDTHS = (2.0, 8.0, 32.0, 200.0)  # w, which is about 1/σ² in log E


@dataclass(frozen=True)
class Significance:
    """The evidence for a peak in each row. Significances are in standard deviations."""

    anywhere: Array  # the global significance, which allows for the scan
    local: Array  # of the best peak alone
    entries_limit: Array  # at 95%, by CLs, for the peak that is least well excluded


def with_signal_tested(fit: Fit) -> tuple[Fit, dict[str, Significance]]:
    """The fit, failed in the rows that lack a significant signal; and the evidence, by model with a background."""
    evidence = {}
    for name, model in fit.method.models.items():
        if model.background:
            spectrum, minimum = model.in_energy(fit.minima[name], fit.observed)
            evidence[name] = _significance(spectrum, model.background, minimum, fit.observed)
    has_signal = np.ones(fit.rows, dtype=bool)
    for item in evidence.values():
        has_signal &= item.anywhere >= fit.method.analysis.background.min_significance
    return fit.where_there_is_signal(has_signal), evidence


@np.errstate(all="ignore")  # an empty window has no significance
def _significance(
    spectrum: SpectrumModel, background: BackgroundModel, minimum: Minimum, observed: Histograms
) -> Significance:
    likelihood, coordinates, covariance = _background_alone(spectrum, background, minimum)
    mean, score = scores(likelihood, coordinates)  # (row, bin) and (row, parameter, bin)
    scale = likelihood.scale  # (row, bin): the weight of one entry
    residual = likelihood.counts * scale - mean
    if background.source and background.form.kind == "template":  # an empty bin is worth up to one of its entries
        mean = np.maximum(mean, mean.sum(axis=1, keepdims=True) / background.source.effective_entries())
    peaks = _peaks(spectrum.edges)
    control_bins = mean.shape[1] - peaks.shape[1]
    peaks = np.pad(peaks, ((0, 0), (0, control_bins)))

    # (row, peak, bin): each bin's weight in a peak's score, less what the background's parameters can mimic.
    direct = peaks / (mean * scale)[:, None]
    weights = direct - peaks @ score.transpose(0, 2, 1) @ covariance @ score

    # (row, peak): each score, and its cumulants if there is only background.
    excess = np.einsum("rjb,rb->rj", direct, residual)
    least_information = 1e-9 * np.einsum("rjb,jb->rj", direct, peaks)
    information = np.maximum(np.einsum("rjb,jb->rj", weights, peaks), least_information)
    from_pairs = _pair_variance(spectrum, likelihood, weights, mean, observed)
    variance = np.maximum(information + from_pairs, information / 2)
    third_cumulant = np.einsum("rjb,rb->rj", weights**3, mean * scale**2) * (variance / information) ** 2

    of_each_peak = _as_poisson(excess / np.sqrt(variance), third_cumulant / variance**1.5)
    local = np.maximum(of_each_peak.max(axis=1), 0)
    anywhere = _global_significance(local, _path_length(weights, peaks, information))

    growth = np.einsum("rjb,jb,rb->rj", weights**2, peaks, scale) * variance / information**3
    limits = _upper_limit(excess / information, variance / information**2, growth)
    # No peak can hold more than the whole window does.
    data = likelihood.data[0]
    window_limit = _upper_limit(data.values.sum(axis=1), data.variances.sum(axis=1) + 1e-300, scale.mean(axis=1))
    return Significance(anywhere, np.nan_to_num(local), np.fmin(limits.max(axis=1), window_limit))


def _peaks(edges: Array) -> Array:
    """The scanned peaks' shares (peak, bin). The scan goes back and forth, so that neighbours are alike."""
    centres = np.sqrt(edges[1:] * edges[:-1])
    log_range = np.log(edges[-1] / edges[0])
    by_width = []
    for at, w in enumerate(_WIDTHS):
        count = round(2 * np.sqrt(w) * log_range) + 2  # about two for each σ
        positions = np.geomspace(edges[0], edges[-1], count)
        if at % 2:
            positions = positions[::-1]
        by_width.append(PEAK.density(np, centres, positions[:, None], w) * np.diff(edges))
    shares: Array = np.vstack(by_width)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return shares


def _background_alone(
    spectrum: SpectrumModel, background: BackgroundModel, minimum: Minimum
) -> tuple[Likelihood, Array, Array]:
    """The likelihood without its signal, its minimum, and the covariance there. No background counts as exact here."""
    whole = minimum.likelihood
    if background.mode == "fixed":
        background = replace(background, mode="constrained")
        constraints: Sequence[Constraint] = background.constraints()
    else:
        constraints = whole.constraints[: len(background.constraints())]  # as a pseudo-experiment drew them
    channels = (Channel(spectrum.edges, (background.term(),)), *background.control_channels(()))
    used = {name for channel in channels for name in (channel.terms[0].entries, *channel.terms[0].arguments)}
    starts = {item: start for item, start in background.starts(spectrum.total).items() if item.name in used}
    # The constraints may name the signal's yields, which are held at zero.
    signals = dict.fromkeys(name for constraint in constraints for name in constraint.coefficients if name not in used)
    model = Model((*starts, *(Parameter(name, 0.0, 1.0) for name in signals)), channels)
    likelihood = Likelihood(model, whole.data, constraints)

    start = np.tile([*starts.values(), *np.zeros(len(signals))], (whole.rows, 1))
    fixed = tuple(range(len(starts), len(model.parameters)))
    best = minimise(likelihood, start, model.limits, np.arange(whole.rows), fixed=fixed, tolerance=1e-3)
    is_held = np.zeros(start.shape, dtype=bool)
    is_held[:, len(starts) :] = True
    covariance = covariance_of(best.information, is_held, model.limits)[0]
    return likelihood, best.coordinates, covariance


def _pair_variance(
    spectrum: SpectrumModel, likelihood: Likelihood, weights: Array, mean: Array, observed: Histograms
) -> Array:
    """What the pairs of an event's energies add to each score's variance. Those of an excess are taken out."""
    influences = by_channel(likelihood, spectrum.keys, weights)
    backgrounds = by_channel(likelihood, spectrum.keys, mean[:, None])
    variance = np.zeros(weights.shape[:2])
    for background, data in zip(backgrounds, likelihood.data, strict=True):
        pairs = observed.get(background.key + PAIRS)
        if not pairs:
            continue
        shares = overlaps(data.edges, pairs.edges)
        expected = background.slopes @ shares
        seen = (data.values @ shares)[:, None]
        slopes = in_bins(influences, background.key, pairs.edges) * expected / np.maximum(seen, expected + 1e-300)
        variance += ((slopes @ pairs.variances) * slopes).sum(axis=2)
    return variance


def _path_length(weights: Array, peaks: Array, information: Array) -> Array:
    """For each row, the sum of the angles between the scores of neighbouring peaks."""
    covariances = np.einsum("rjb,jb->rj", weights[:, :-1], peaks[1:])
    correlations = covariances / np.sqrt(information[:, 1:] * information[:, :-1])
    return np.asarray(np.arccos(correlations.clip(-1, 1)).sum(axis=1))


def _global_significance(local: Array, path_length: Array) -> Array:
    """Davies's bound, p ≤ Φ(−z) + length × exp(−z²/2) / 2π, as a significance that is never negative."""
    log_upcrossings = np.log(path_length / (2 * np.pi)) - local**2 / 2
    log_p_value = np.minimum(np.logaddexp(log_ndtr(-local), log_upcrossings), np.log(0.5))
    return np.asarray(np.nan_to_num(np.abs(ndtri_exp(log_p_value))))


def _as_poisson(pull: Array, skewness: Array) -> Array:
    """The likelihood ratio's root for a count with this pull and skewness; a few entries on almost none count less."""
    excess = np.maximum(pull * skewness, 1e-4)  # over the mean
    root: Array = pull * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess
    return root


def _upper_limit(value: Array, variance: Array, growth: Array) -> Array:
    """The CLs limit for a Gaussian estimate whose variance grows by `growth` for each entry of signal.

    It solves (limit − value)² = reach × (variance + growth × limit), where the reach is the square of a quantile.
    """
    cl_background = ndtr(np.maximum(value / np.sqrt(variance), -30))
    reach = ndtri(EXCLUDED_CLS * cl_background) ** 2
    middle = value + reach * growth / 2
    limit: Array = middle + np.sqrt(np.maximum(middle**2 - value**2 + reach * variance, 0))
    return limit
