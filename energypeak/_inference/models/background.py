"""A background model is the background under one fit. This module holds it, and builds it from the samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array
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
from energypeak._inference.models.background_yield import Subtraction, YieldEstimate, counted_yield, totals_in_window
from energypeak._inference.models.control_region import ControlRegion, control_region
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import UNROLLED, Binned
from energypeak._results.spectra import histogram_key
from energypeak.zfit_models._likelihood import Channel, Constraint, Model, Parameter, Term

_TEMPLATE_PARTS = np.array([0.2, 0.4, 0.6, 0.8])  # the quantiles that cut a template into five parts


@dataclass(frozen=True, eq=False)
class BackgroundModel:
    """A background's shape and yield, and the terms and constraints that they add to a fit's likelihood."""

    mode: str  # "free", "constrained" or "fixed"
    edges: Array  # of the fit's bins, in GeV
    form: BackgroundShape
    entries: YieldEstimate | None  # None where nothing but the fit itself determines the yield
    region: ControlRegion | None = None  # that is fitted alongside
    source: Binned | None = None  # of the shape: the simulation or the control region
    sliced_source: Binned | None = None  # the same in its slices of |η|, unrolled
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
        if self.mode == "fixed" and self.entries:
            moved = max(self.entries.value + sign * self.entries.error, 0.0)
            yield "background_yield", replace(self, entries=replace(self.entries, value=moved))
        if not self._shape_floats and self.form.covariance is not None:
            for at, step in enumerate(square_root(self.form.covariance).T):
                name = f"background_bend_{at}" if at else "background_shape"
                form = replace(self.form, values=self.form.values + sign * step)
                yield name, replace(self, form=form)

    def starts(self, total: float) -> dict[Parameter, float]:
        """Its free parameters, each with its starting value, in a window of `total` entries."""
        starts = {}
        if self.mode != "fixed":
            start = self.entries.value if self.entries else total / 4
            # The constraint's cube root has no derivative at zero.
            least = 1e-6 * min(start, total) if self.entries and self.mode == "constrained" else 0.0
            starts[entries_parameter(ENTRIES, total, least)] = start
        if self._shape_floats:
            starts |= zip(self.form.parameters, self.form.values, strict=True)
        if self.region:
            starts |= self.region.starts()
        return starts

    def term(self) -> Term:
        entries = self.entries.value if self.entries and self.mode == "fixed" else ENTRIES
        arguments = self.form.names if self._shape_floats else tuple(self.form.values)
        return Term("background", self.form.shape, entries, arguments)

    def control_channels(self, signal: Sequence[Term]) -> list[Channel]:
        return [self.region.channel(self.edges, self.term(), signal)] if self.region else []

    def constraints(self) -> list[Constraint]:
        constraints = [self.entries.constraint()] if self.entries and self.mode == "constrained" else []
        if self.region:
            return constraints + self.region.constraints()
        if self._shape_floats and self.form.covariance is not None:
            # The rows of this matrix are combinations of the parameters that are independent, with errors of 1.
            for row in np.linalg.inv(square_root(self.form.covariance)):
                coefficients = dict(zip(self.form.names, row, strict=True))
                constraints.append(Constraint(coefficients, value=float(row @ self.form.values), error=1.0))
        return constraints

    def template_variance(self, data: Binned) -> Array:
        """What a template's own fluctuation adds to the variance of each bin (row, bin); none for a smooth shape."""
        return self.source_variance(data) if self.form.kind == "template" else np.zeros_like(data.values)

    def source_variance(self, data: Binned) -> Array:
        """The variance of its source in each bin (row, bin), once that is scaled to the background under the data."""
        if self.source is None:
            return np.zeros_like(data.values)
        if self.entries:
            scale = np.full(len(data.values), self.entries.value / self.source.values.sum())
        else:
            scale = _largest_scale_under(data, self.source)
        return np.outer(scale**2, self.source.variances[0])

    def expected(self) -> Array:
        """The estimate in each bin, before the main fit."""
        if self.entries is None:
            return np.zeros(len(self.edges) - 1)
        term = Term("background", self.form.shape, self.entries.value, tuple(self.form.values))
        model = Model((), (Channel(self.edges, (term,)),))
        contents: Array = model.expected(np.empty((1, 0)))[0][0]
        return contents


def _largest_scale_under(data: Binned, template: Binned) -> Array:
    """For each row, the largest multiple of the template that stays under the data in every part of the window."""
    borders = template.nearest(template.quantiles(_TEMPLATE_PARTS)[0])
    first_bins = np.unique(np.append(0, borders))
    observed = np.add.reduceat(data.values, first_bins, axis=1)
    expected = np.add.reduceat(template.values, first_bins, axis=1)
    ratios = np.divide(observed, expected, out=np.full_like(observed, np.inf), where=expected > 0)
    return np.asarray(ratios.min(axis=1))


def estimate_background(
    fit_input: FitInput, settings: Background, spectrum: str, edges: Array, signals: tuple[str, ...]
) -> BackgroundModel | None:
    """The background under a spectrum, if it has one. `signals` names the parameters that count the signal."""
    if settings.mode == "none":
        return None
    is_simulated = spectrum in fit_input.background and _has_entries(fit_input.background[spectrum], edges)
    if not (settings.control or is_simulated):
        return _without_a_sample(settings, edges)
    data = fit_input.observed[spectrum].rebinned(edges)
    total = max(float(data.values.sum()), 1e-300)

    abcd = [_region_key(fit_input.observed, spectrum, name, edges) for name in settings.abcd or ()]
    if abcd:
        entries = counted_yield(fit_input.observed, abcd, edges, settings.uncertainty)
    elif is_simulated:
        entries = counted_yield(fit_input.background, [spectrum], edges, settings.uncertainty)
    else:
        entries = None
    mode = settings.mode
    if mode == "auto":
        mode = "constrained" if entries else "free"
    if entries is None and mode != "free":
        raise _needs_a_yield(settings)

    key = _region_key(fit_input.observed, spectrum, settings.control, edges) if settings.control else spectrum
    sample = fit_input.observed if settings.control else fit_input.background
    source = sample[key].rebinned(edges)
    # The leverage is the variance of the source, scaled to the background's yield, over the variance of the data.
    background_entries = min(entries.value, total) if entries else total
    leverage = background_entries**2 / (source.effective_entries()[0] * data.variances.sum() or 1.0)
    form = chosen_shape(settings.shape, key, sample, edges, leverage)
    model = BackgroundModel(
        mode, edges, form, entries, source=source, sliced_source=sample.get(key + UNROLLED), leverage=leverage
    )
    if not settings.control or form.kind == "template":
        return model
    return _with_signal_in_regions(model, fit_input, signals, total, main=spectrum, control=key, abcd=abcd)


def _has_entries(histogram: Binned, edges: Array) -> bool:
    return bool(histogram.rebinned(edges).effective_entries()[0])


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


def _region_key(histograms: Mapping[str, Binned], spectrum: str, region: str, edges: Array) -> str:
    key = histogram_key(spectrum, region=region)
    if key not in histograms:
        raise InputError(f"background: these spectra have no region '{region}'. Fill them with this analysis.")
    if not _has_entries(histograms[key], edges):
        raise InputError(f"regions.{region}: it has no entries in the fit's window. Loosen its cuts.")
    return key


def _with_signal_in_regions(
    model: BackgroundModel,
    fit_input: FitInput,
    signals: tuple[str, ...],
    total: float,
    *,
    main: str,
    control: str,
    abcd: list[str],
) -> BackgroundModel:
    """The model with its control region fitted alongside, and with the signal taken off the regions B, C and D.

    `main`, `control` and `abcd` are the keys of the regions' histograms. The first has `total` entries in the window.
    """
    edges = model.edges
    simulated = None
    ratios: Array | float = 0.0
    if all(key in fit_input.signal for key in (main, control, *abcd)):
        in_main = fit_input.signal[main].rebinned(edges)
        if in_main.values.sum() > 0:
            simulated = (in_main, fit_input.signal[control].rebinned(edges))
            ratios = totals_in_window(fit_input.signal, abcd, edges) / in_main.values.sum()

    control_entries = float(fit_input.observed[control].rebinned(edges).values.sum())
    signal = max(total - model.entries.value, 0.0) if model.entries else total / 2
    if not (abcd and model.entries):
        return replace(model, region=control_region(control, control_entries, signals, simulated, signal))

    subtraction = Subtraction.solved(totals_in_window(fit_input.observed, abcd, edges), ratios, total, signal)
    region = control_region(control, control_entries, signals, simulated, subtraction.signal)
    is_fitted = np.array([key == control and bool(region.leaks) for key in abcd])
    entries = subtraction.estimate(model.entries, signals, region.leaks, is_fitted)
    return replace(model, region=region, entries=entries)
