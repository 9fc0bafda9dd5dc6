"""The background under one fit: its estimate, and the terms and constraints that it adds to the model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._config.uncertainties import Background
from energypeak._errors import InputError
from energypeak._inference.models.background_shape import (
    ENTRIES,
    UNFITTED,
    BackgroundShape,
    chosen_shape,
    entries_parameter,
    square_root,
)
from energypeak._inference.models.control_region import ControlRegion, control_region
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.numerics.influence import total_variance
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import Binned
from energypeak._results.spectra import histogram_key
from energypeak.zfit_models._likelihood import Channel, Constraint, Model, Parameter, Term

_TEMPLATE_PARTS = np.array([0.2, 0.4, 0.6, 0.8])  # quantiles
_POWERS = np.array([1, 1, -1])  # the yield is B × C / D


@dataclass(frozen=True)
class Estimate:
    """Signal in the regions that were counted is taken off: the yield plus Σ slope × that signal is `counted`."""

    value: float
    error: float
    counted: float
    slopes: Mapping[str, float] = field(default_factory=dict)

    def constraint(self) -> Constraint:
        """Gaussian in the cube root, which follows a count's lopsided likelihood even for a few events."""
        root = partial(_cube_root, self.counted, tuple(self.slopes.values()))
        return Constraint(dict.fromkeys((ENTRIES, *self.slopes), 0.0), 1.0, self.error / self.counted / 3, root)


def _cube_root(counted: float, slopes: Sequence[float], _: Any, entries: Numeric, *signals: Numeric) -> Numeric:
    return (sum((slope * signal for slope, signal in zip(slopes, signals, strict=True)), entries) / counted) ** (1 / 3)


@dataclass(frozen=True, eq=False)
class BackgroundModel:
    """`entries` is None where nothing but the fit itself determines the yield."""

    mode: str  # never "auto" or "none"
    edges: Array
    form: BackgroundShape
    entries: Estimate | None
    region: ControlRegion | None = None  # that is fitted alongside
    source: Binned | None = None  # of the shape: the simulation or the control region
    leverage: float = 0.0  # what a unit of the source's χ² is worth in the data's

    @property
    def own_fit(self) -> Minimum | None:
        return self.form.own_fit

    @property
    def control(self) -> str | None:
        return self.region.key if self.region else None

    @property
    def _shape_floats(self) -> bool:
        return self.mode != "fixed" or self.region is not None

    def left_out(self, sign: float) -> Iterator[tuple[str, "BackgroundModel"]]:
        """For each thing that the fit holds fixed, this background with it moved by one error."""
        if self.mode == "fixed" and (entries := self.entries):
            moved = replace(entries, value=max(entries.value + sign * entries.error, 0.0))
            yield "background_yield", replace(self, entries=moved)
        if not self._shape_floats and self.form.covariance is not None:
            for at, step in enumerate(square_root(self.form.covariance).T):
                form = replace(self.form, values=self.form.values + sign * step)
                yield f"background_bend_{at}" if at else "background_shape", replace(self, form=form)

    def starts(self, total: float) -> dict[Parameter, float]:
        starts = {}
        if self.mode != "fixed":
            least = 1e-6 * min(self.entries.value, total) if self.entries and self.mode == "constrained" else 0.0
            starts[entries_parameter(ENTRIES, total, least)] = self.entries.value if self.entries else total / 4
        if self._shape_floats:
            starts |= zip(self.form.parameters, self.form.values, strict=True)
        return starts | (self.region.starts() if self.region else {})

    def term(self) -> Term:
        names = tuple(parameter.name for parameter in self.form.parameters)
        entries = self.entries.value if self.entries and self.mode == "fixed" else ENTRIES
        return Term("background", self.form.shape, entries, names if self._shape_floats else tuple(self.form.values))

    def control_channels(self, signal: Sequence[Term]) -> list[Channel]:
        return [self.region.channel(self.edges, self.term(), signal)] if self.region else []

    def constraints(self) -> list[Constraint]:
        constraints = [self.entries.constraint()] if self.entries and self.mode == "constrained" else []
        if self.region:
            return constraints + self.region.constraints()
        if self._shape_floats and self.form.covariance is not None:
            names = [parameter.name for parameter in self.form.parameters]
            for row in np.linalg.inv(square_root(self.form.covariance)):
                constraints.append(Constraint(dict(zip(names, row, strict=True)), float(row @ self.form.values), 1.0))
        return constraints

    def template_variance(self, data: Binned) -> Array:
        """What a template's own fluctuation adds to the variance of each bin (row, bin); none for a smooth shape."""
        if self.source is None or self.form.kind != "template":
            return np.zeros_like(data.values)
        if self.entries:
            share = np.full(len(data.values), self.entries.value / self.source.values.sum())
        else:  # with no estimate of the yield, the most that fits under the data in each part of the window
            parts = np.unique(np.append(0, self.source.nearest(self.source.quantiles(_TEMPLATE_PARTS)[0])))
            observed, template = (np.add.reduceat(item.values, parts, axis=1) for item in (data, self.source))
            share = np.divide(observed, template, out=np.full_like(observed, np.inf), where=template > 0).min(axis=1)
        return np.outer(share**2, self.source.variances[0])

    def expected(self) -> Array:
        """The estimate in each bin, before the main fit."""
        if self.entries is None:
            return np.zeros(len(self.edges) - 1)
        term = Term("background", self.form.shape, self.entries.value, tuple(self.form.values))
        contents: Array = Model((), (Channel(self.edges, (term,)),)).expected(np.empty((1, 0)))[0][0]
        return contents


def estimate_background(
    fit_input: FitInput, settings: Background, spectrum: str, edges: Array, signals: tuple[str, ...]
) -> BackgroundModel | None:
    """`signals` names the parameters that count the signal's entries."""
    if settings.mode == "none":
        return None
    simulated = (
        spectrum in fit_input.background and fit_input.background[spectrum].rebinned(edges).effective_entries()[0]
    )
    if not (settings.control or simulated):
        return _without_a_sample(settings, edges)
    total = max(float(fit_input.observed[spectrum].rebinned(edges).values.sum()), 1e-300)
    counted = [_region(fit_input.observed, spectrum, name, edges) for name in settings.abcd or ()]
    entries = None
    if counted or simulated:
        sample, keys = (fit_input.observed, counted) if counted else (fit_input.background, [spectrum])
        entries = _counted(sample, keys, edges, settings.uncertainty)
    mode = settings.mode if settings.mode != "auto" else "constrained" if entries else "free"
    if entries is None and mode != "free":
        raise _needs_a_yield(settings)

    key = _region(fit_input.observed, spectrum, settings.control, edges) if settings.control else spectrum
    sample = fit_input.observed if settings.control else fit_input.background
    source, noise = sample[key].rebinned(edges), fit_input.observed[spectrum].rebinned(edges).variances.sum()
    leverage = min(entries.value if entries else total, total) ** 2 / (source.effective_entries()[0] * noise or 1.0)
    form = chosen_shape(settings.shape, key, sample, edges, leverage)
    model = BackgroundModel(mode, edges, form, entries, None, source, leverage)
    if not settings.control or form.kind == "template":
        return model
    return _with_signal_in_regions(model, fit_input, signals, [spectrum, key, *counted], total)


def _without_a_sample(settings: Background, edges: Array) -> BackgroundModel | None:
    if settings.shape == "template":
        raise InputError("background.shape: a template needs a background dataset or background.control.")
    if settings.mode == "constrained":
        raise _needs_a_yield(settings)
    return BackgroundModel("free", edges, UNFITTED, None) if settings.mode == "free" else None


def _needs_a_yield(settings: Background) -> InputError:
    return InputError(
        f'background.mode: "{settings.mode}" needs a yield, from a background dataset or background.abcd. '
        'Give one, or set the mode to "free".'
    )


def _region(histograms: Mapping[str, Binned], spectrum: str, region: str, edges: Array) -> str:
    key = histogram_key(spectrum, region=region)
    if key not in histograms:
        raise InputError(f"background: these spectra have no region '{region}'. Fill them with this analysis.")
    if not histograms[key].rebinned(edges).effective_entries()[0]:
        raise InputError(f"regions.{region}: it has no entries in the fit's window. Loosen its cuts.")
    return key


def _totals(sample: Mapping[str, Binned], keys: Sequence[str], edges: Array) -> Array:
    return np.array([sample[key].rebinned(edges).values.sum() for key in keys])


def _counted(sample: Mapping[str, Binned], keys: Sequence[str], edges: Array, uncertainty: float) -> Estimate:
    """From one histogram, or B × C / D from three."""
    totals = _totals(sample, keys, edges)
    value = float(np.prod(totals ** _POWERS[: len(keys)]))
    statistical = sum(total_variance(key, edges, sample) / total**2 for key, total in zip(keys, totals, strict=True))
    return Estimate(value, value * float(np.sqrt(statistical + uncertainty**2)), value)


def _with_signal_in_regions(
    model: BackgroundModel, fit_input: FitInput, signals: tuple[str, ...], keys: list[str], total: float
) -> BackgroundModel:
    """`keys` are those of the signal region, the control region, and the three that are counted, if any are."""
    (main, control, *counted), edges, entries = keys, model.edges, model.entries
    known = all(key in fit_input.signal for key in keys) and _totals(fit_input.signal, [main], edges)[0] > 0
    ratios = _totals(fit_input.signal, counted, edges) / _totals(fit_input.signal, [main], edges) if known else 0.0
    signal, totals = (
        max(total - entries.value, 0.0) if entries else total / 2,
        _totals(fit_input.observed, counted, edges),
    )
    for _ in range(20 if counted else 0):
        clean = np.maximum(totals - ratios * signal, 0.05 * totals)
        value = float(np.prod(clean**_POWERS))
        signal = max(total - value, 0.0)
    simulated = (fit_input.signal[main].rebinned(edges), fit_input.signal[control].rebinned(edges)) if known else None
    region = control_region(
        control, float(_totals(fit_input.observed, [control], edges)[0]), signals, simulated, signal
    )
    if not (counted and entries):
        return replace(model, region=region)
    # To first order about this signal. The control region's own signal is fitted, and the others' is simulated.
    rates, fitted = value * _POWERS / clean, np.array([key == control and bool(region.leaks) for key in counted])
    slopes = dict.fromkeys(signals, float((rates * ratios)[~fitted].sum()))
    slopes |= dict.fromkeys(region.leaks, float(rates[fitted].sum()))
    error = entries.error * value / entries.value * float((totals / clean).max())
    estimate = Estimate(value, error, value + float((rates * ratios).sum()) * signal, slopes)
    return replace(model, region=region, entries=estimate)
