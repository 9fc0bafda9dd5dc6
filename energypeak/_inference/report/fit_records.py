"""The record of one model's fit: its quality, and the curves that draw it."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.checks.significance import Significance
from energypeak._inference.models.edge import EdgeFit
from energypeak._inference.models.spectrum import SpectrumModel
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import Binned, Histograms
from energypeak._results.curves import STRAY_JETS, STRAYS, Curve, Smooth
from energypeak._results.result import FitRecord, Quality, Signal
from energypeak._results.solutions import finite, finite_matrix, value_of
from energypeak._results.spectra import axis_label
from energypeak.zfit_models._binned_shape import BinnedShape
from energypeak.zfit_models._kernels import MovingKernel, Response
from energypeak.zfit_models._likelihood import Channel

_SMOOTH_POINTS = 200
_SPARSE = 1.0  # effective entries in a bin, below which Pearson's χ² is not to be trusted
_MOST_BINS_BELOW = 40  # a figure shows so many below the window
_ROOM_ABOVE = 1.3  # and reaches this multiple of its top


def fit_record(model: SpectrumModel, minimum: Minimum, observed: Histograms, signal: Signal | None) -> FitRecord:
    label = axis_label(model.spectrum)
    shown = _with_margins(observed[model.spectrum], model.edges)
    _, in_energy = model.in_energy(minimum, observed)
    first = int(np.searchsorted(shown.edges, model.edges[0]))
    main, *control = minimum.likelihood.data
    background = model.background
    estimate = background.entries if background else None
    assert model.settings.shape is not None, "a model's settings have their defaults filled in"
    return FitRecord(
        **dict(quality(minimum)),
        shape=model.settings.shape,
        window=(model.edges[0], model.edges[-1]),
        effective_entries=main.effective_entries()[0],
        curve=_fitted_curve(in_energy, 0, Curve._of(shown, label), first, model.chain),
        slices={name: _slice_curve(minimum, edges, place, label) for name, (edges, place) in model.slices.items()},
        control=_fitted_curve(minimum, 1, Curve._of(control[0], label), 0) if control else None,
        background_entries=value_of(estimate.value, estimate.error) if estimate else None,
        background_fit=quality(background.own_fit) if background and background.own_fit else None,
        background_shape=background.form.kind if background else None,
        signal=signal,
    )


def _slice_curve(minimum: Minimum, edges: Array, place: slice, label: str) -> Curve:
    """The bins at this place among those of the first channel. They have these edges in GeV."""
    data = minimum.likelihood.data[0]
    components = _components(minimum, minimum.model.channels[0], None)
    update = {
        "components": {name: part[place].tolist() for name, part in components.items()},
        "pulls": _residuals(minimum)[0][place].tolist(),
    }
    return Curve._of(Binned(edges, data.values[:, place], data.variances[:, place]), label).model_copy(update=update)


def signal_record(evidence: Significance, threshold: float) -> Signal:
    found = bool(evidence.anywhere[0] >= threshold)
    return Signal(
        significance=evidence.anywhere[0],
        local_significance=evidence.local[0],
        threshold=threshold,
        found=found,
        entries_limit=None if found else finite(evidence.entries_limit[0]),
    )


def edge_curve(edge: EdgeFit) -> Curve:
    data = edge.fitted.likelihood.data[0]
    in_gev = replace(data, edges=edge.centre[0] + edge.bin_width[0] * data.edges)
    return _fitted_curve(edge.fitted, 0, Curve._of(in_gev, axis_label("edge_mass")), 0)


def quality(minimum: Minimum) -> Quality:
    """Pearson's χ², with the constraints', and the parameters."""
    likelihood = minimum.likelihood
    names = list(minimum.model.index)
    pulls, mean = _residuals(minimum)
    of_constraints = likelihood.constraint_chi2(minimum.model_coordinates[:1], np.zeros(1, dtype=int))[0]
    chi2 = float((pulls**2).sum() + of_constraints)
    bins = round(float(np.minimum(mean / _SPARSE, 1).sum()))  # a nearly empty bin tests little
    ndf = bins + likelihood.active_constraints(0) - int((~minimum.at_limit[0]).sum())

    # A physical limit is no fault. Where a reparametrised fit has run away, its first parameter stands for them all.
    at_limit = minimum.at_limit[0].copy()
    at_limit[: minimum.reparametrisation.size] = False
    at_limit[0] |= minimum.ran_away[0]
    return Quality(
        converged=bool(minimum.ok[0]),
        chi2=finite(chi2),
        ndf=ndf,
        p_value=finite(chdtrc(ndf, chi2)) if ndf > 0 else None,
        parameters={name: value_of(minimum.value(name)[0], minimum.error(name)[0]) for name in names},
        covariance=finite_matrix(minimum.value_covariance[0]),
        at_limit=[name for name, held in zip(names, at_limit, strict=True) if held],
    )


def _residuals(minimum: Minimum) -> tuple[Array, Array]:
    """Each bin's pull, and its expected effective entries."""
    coordinates = minimum.model_coordinates[:1]
    scale = minimum.likelihood.scale[0]
    with np.errstate(all="ignore"):
        mean = np.nan_to_num(minimum.model.expected(coordinates)[0][0] / scale)
        of_model = np.nan_to_num(minimum.model.sample_variance(coordinates)[0] / scale**2)
    return (minimum.likelihood.counts[0] - mean) / np.sqrt(np.maximum(mean + of_model, _SPARSE)), mean


def _fitted_curve(minimum: Minimum, at: int, shown: Curve, first: int, chain: Chain | None = None) -> Curve:
    """The curve `shown`, with the model of the channel `at` drawn from its bin `first` on."""
    channels = minimum.model.channels
    bins = len(channels[at].edges) - 1
    start = sum(len(earlier.edges) - 1 for earlier in channels[:at])
    update = {
        "first_fitted": first,
        "components": {label: part.tolist() for label, part in _components(minimum, channels[at], chain).items()},
        "pulls": _residuals(minimum)[0][start : start + bins].tolist(),
        "smooth": _smooth(minimum, channels[at], np.array(shown.edges[first : first + bins + 1]), chain),
    }
    return shown.model_copy(update=update)


def _components(minimum: Minimum, channel: Channel, chain: Chain | None) -> dict[str, Array]:
    """The decays come first, in the chain's order."""
    with np.errstate(all="ignore"):
        parts = minimum.model.components(channel, minimum.model_coordinates[:1])
        parts |= _with_strays_apart(minimum, channel, parts, chain) if chain else {}
    decays = [f"{particle} decay" for particle in chain.decaying] if chain else []
    return {label: np.nan_to_num(parts[label][0]) for label in (*decays, *parts) if label in parts}


def _response_of(channel: Channel) -> Response | None:
    kernel = channel.terms[0].kernel
    if isinstance(kernel, MovingKernel):
        kernel = kernel.kernel
    return kernel if isinstance(kernel, Response) else None


def _with_strays_apart(minimum: Minimum, channel: Channel, parts: dict[str, Array], chain: Chain) -> dict[str, Array]:
    """A response gives each decay a share of the stray jets. These are the decays without them, and those jets."""
    response = _response_of(channel)
    if response is None or response.stray_shares is None:
        return {}
    signal = channel.terms[0]
    values = minimum.model.values(minimum.model_coordinates[:1])
    arguments = [minimum.model.argument(values, name) for name in signal.arguments]

    def folded(kernel: Response) -> Array:
        """(decay, row, bin), not normalised."""
        return np.array(BinnedShape(signal.shape, kernel, channel.edges).contents(np, arguments))

    stray_entries = response.entries.sum(axis=2, keepdims=True) * response.stray_shares
    shares = np.nan_to_num(folded(replace(response, entries=stray_entries)) / folded(response))
    labels = signal.decays or (signal.label,)
    strays = {label: share * parts[label] for label, share in zip(labels, shares, strict=True)}
    own = {label: parts[label] - strays[label] for label in labels}
    name = STRAY_JETS if chain.emitted[0] in ("bjet", "jet") else STRAYS
    return own | {name: np.sum(list(strays.values()), axis=0)}


def _smooth(minimum: Minimum, channel: Channel, in_gev: Array, chain: Chain | None) -> Smooth:
    """The model in finer bins. `in_gev` are the channel's edges as they are drawn."""
    bins = len(in_gev) - 1
    places = np.linspace(0, bins, bins * math.ceil(_SMOOTH_POINTS / bins) + 1)
    fine = np.interp(places, np.arange(bins + 1), channel.edges)
    drawn = np.interp(places, np.arange(bins + 1), in_gev)
    if response := _response_of(channel):  # it is flat within its own bins
        fine = drawn = np.unique(response.seen_edges.clip(in_gev[0], in_gev[-1]))
    finer = replace(channel, edges=fine)
    with np.errstate(all="ignore"):
        slopes = replace(minimum.model, channels=(finer,)).expected(minimum.model_coordinates[:1])[1][:, 0]
        error = np.sqrt(np.einsum("pb,pq,qb->b", slopes, minimum.model_covariance[0], slopes).clip(0))

    def per_gev(contents: Array) -> list[float]:
        return [float(f"{density:.5g}") for density in contents / np.diff(drawn)]

    return Smooth(
        energies=((drawn[1:] + drawn[:-1]) / 2).round(3).tolist(),
        components={label: per_gev(part) for label, part in _components(minimum, finer, chain).items()},
        error=per_gev(error) if minimum.ok[0] and np.isfinite(error).all() else [],
    )


def _with_margins(stored: Binned, edges: Array) -> Binned:
    """The fit's bins, continued on both sides so that a figure shows what the window leaves out."""
    below = np.arange(edges[0], max(stored.edges[0], 0.0), edges[0] - edges[1])[:_MOST_BINS_BELOW]
    above = np.arange(edges[-1], min(stored.edges[-1], _ROOM_ABOVE * edges[-1]), edges[-1] - edges[-2])
    wanted = np.concatenate([below, edges, above])
    return stored.rebinned(stored.edges[np.unique(stored.nearest(wanted))])
