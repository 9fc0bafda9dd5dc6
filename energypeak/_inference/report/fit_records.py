"""One finished fit, written down: its quality, and the curves that draw it."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from energypeak._arrays import Array
from energypeak._inference.models.edge import EdgeFit
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.numerics.minimum import BestFit
from energypeak._results.binned import Binned
from energypeak._results.curves import Curve, Smooth
from energypeak._results.result import FitRecord, Quality
from energypeak._results.solutions import finite, finite_matrix, value_of
from energypeak._results.spectra import LABELS
from energypeak.zfit_models._kernels import MovingKernel, Response
from energypeak.zfit_models._likelihood import Channel

_ROW = np.zeros(1, dtype=int)
_SMOOTH_POINTS = 200
_SPARSE = 1.0  # effective entries in a bin, below which Pearson's χ² is not to be trusted


def _residuals(fit: BestFit) -> tuple[Array, Array]:
    """Each bin's pull, and its expected effective entries."""
    with np.errstate(all="ignore"):
        mean = np.nan_to_num(fit.likelihood.model.expected(fit.model_coordinates[:1])[0][0] / fit.likelihood.scale[0])
    return (fit.likelihood.counts[0] - mean) / np.sqrt(np.maximum(mean, _SPARSE)), mean


def quality(fit: BestFit) -> Quality:
    likelihood, names = fit.likelihood, list(fit.likelihood.model.index)
    pulls, mean = _residuals(fit)
    chi2 = float((pulls**2).sum() + likelihood.constraint_chi2(fit.model_coordinates[:1], _ROW)[0])
    bins = round(float(np.minimum(mean / _SPARSE, 1).sum()))  # a nearly empty bin tests little
    ndf = bins + likelihood.active_constraints(0) - int((~fit.at_limit[0]).sum())
    at_limit = fit.at_limit[0].copy()
    if fit.chart:  # its physical limits are no fault, and its first parameter stands for the others
        at_limit[: fit.chart.size] = [fit.ran_away()[0]] + [False] * (fit.chart.size - 1)
    return Quality(
        converged=bool(fit.ok[0]),
        chi2=finite(chi2),
        ndf=ndf,
        p_value=finite(chdtrc(ndf, chi2)) if ndf > 0 else None,
        parameters={name: value_of(fit.value(name)[0], fit.error(name)[0]) for name in names},
        covariance=finite_matrix(fit.value_covariance[0]),
        at_limit=[name for name, held in zip(names, at_limit, strict=True) if held],
    )


def plain_curve(data: Binned, label: str) -> Curve:
    errors = np.sqrt(np.maximum(data.variances[0], 0))
    return Curve(label=label, edges=data.edges.tolist(), values=data.values[0].tolist(), errors=errors.tolist())


def _fitted_curve(fit: BestFit, channel: int, shown: Curve, first: int, particles: tuple[str, ...] = ()) -> Curve:
    model = fit.likelihood.model
    here, bins = model.channels[channel], len(model.channels[channel].edges) - 1
    start = sum(len(other.edges) - 1 for other in model.channels[:channel])
    update = {
        "first_fitted": first,
        "components": {label: part.tolist() for label, part in _components(fit, here, particles).items()},
        "pulls": _residuals(fit)[0][start : start + bins].tolist(),
        "smooth": _smooth(fit, here, np.array(shown.edges[first : first + bins + 1]), particles),
    }
    return shown.model_copy(update=update)


def _components(fit: BestFit, channel: Channel, particles: tuple[str, ...]) -> dict[str, Array]:
    """The decays first, in the chain's order."""
    with np.errstate(all="ignore"):
        parts = fit.likelihood.model.components(channel, fit.model_coordinates[:1])
    decays = [label for particle in particles if (label := f"{particle} decay") in parts]
    return {label: np.nan_to_num(parts[label][0]) for label in (*decays, *parts)}


def _smooth(fit: BestFit, channel: Channel, in_gev: Array, particles: tuple[str, ...]) -> Smooth:
    """The model in finer bins. `in_gev` are the channel's edges as they are drawn."""
    bins = len(in_gev) - 1
    places = np.linspace(0, bins, bins * math.ceil(_SMOOTH_POINTS / bins) + 1)
    fine, edges = (np.interp(places, np.arange(bins + 1), ends) for ends in (channel.edges, in_gev))
    kernel = channel.terms[0].kernel
    if isinstance(kernel, MovingKernel) and isinstance(kernel.kernel, Response):  # it is flat within its own bins
        fine = edges = np.unique(kernel.kernel.seen_edges.clip(in_gev[0], in_gev[-1]))
    finer, model = replace(channel, edges=fine), fit.likelihood.model
    with np.errstate(all="ignore"):
        slopes = replace(model, channels=(finer,)).expected(fit.model_coordinates[:1])[1][:, 0]
        slopes /= np.where(model.logarithmic, fit.values[0], 1.0)[:, None]
        error = np.sqrt(np.einsum("pb,pq,qb->b", slopes, fit.value_covariance[0], slopes).clip(0))

    def per_gev(contents: Array) -> list[float]:
        return [float(f"{density:.5g}") for density in contents / np.diff(edges)]

    return Smooth(
        energies=((edges[1:] + edges[:-1]) / 2).round(3).tolist(),
        components={label: per_gev(part) for label, part in _components(fit, finer, particles).items()},
        error=per_gev(error) if fit.ok[0] and np.isfinite(error).all() else [],
    )


def _with_margins(stored: Binned, edges: Array) -> Binned:
    """The fit's bins, continued on both sides so that a figure shows what the window leaves out."""
    below = np.arange(edges[0], max(stored.edges[0], 0.0), edges[0] - edges[1])[:40]
    above = np.arange(edges[-1], min(stored.edges[-1], 1.3 * edges[-1]), edges[-1] - edges[-2])
    return stored.rebinned(stored.edges[np.unique(stored.nearest(np.concatenate([below, edges, above])))])


def fit_record(setup: FitSetup, fit: BestFit, stored: Binned, decaying: tuple[str, ...]) -> FitRecord:
    shown, label, background = _with_margins(stored, setup.edges), LABELS[setup.spectrum], setup.background
    first = int(np.searchsorted(shown.edges, setup.edges[0]))
    data = fit.likelihood.data
    return FitRecord(
        **dict(quality(fit)),
        shape=setup.settings.shape,
        window=(setup.edges[0], setup.edges[-1]),
        effective_entries=data[0].effective_entries()[0],
        curve=_fitted_curve(fit, 0, plain_curve(shown, label), first, decaying),
        control=_fitted_curve(fit, 1, plain_curve(data[1], label), 0) if len(data) > 1 else None,
        background_entries=value_of(background.entries.value, background.entries.error)
        if background and background.entries
        else None,
        background_fit=quality(background.own_fit) if background and background.own_fit else None,
    )


def edge_curve(edge: EdgeFit) -> Curve:
    data = edge.fitted.likelihood.data[0]
    in_gev = Binned(edge.centre[0] + edge.bin_width[0] * data.edges, data.values, data.variances)
    return _fitted_curve(edge.fitted, 0, plain_curve(in_gev, LABELS["edge_mass"]), 0)
