"""The background under one fit: its estimate, and the terms that it adds to the model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._config.uncertainties import Background
from energypeak._errors import InputError
from energypeak._inference.best_fit import BestFit
from energypeak._inference.fit_input import FitInput
from energypeak._inference.minimiser import minimise
from energypeak._results.binned import Binned
from energypeak._results.spectra import histogram_key
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Model, Parameter, Term
from energypeak.zfit_models._shape import Shape
from energypeak.zfit_models._shapes.exp_sqrt import SHAPE as EXP_SQRT
from energypeak.zfit_models._shapes.template import template_shape

ENTRIES, SLOPE, CONTROL_ENTRIES = "entries_background", "b_background", "entries_control"
_SLOPE = Parameter(SLOPE, -0.5, 3.0)
_TYPICAL_SLOPE = 0.2
_TEMPLATE_PARTS = np.array([0.2, 0.4, 0.6, 0.8])  # quantiles


def entries_parameter(name: str, total: float) -> Parameter:
    return Parameter(name, 0.0, 20 * (total or 1.0))  # an empty window still needs a range


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float


@dataclass(frozen=True, eq=False)
class BackgroundModel:
    """`entries` and `slope` are None where nothing but the fit itself determines them."""

    settings: Background
    edges: Array
    shape: Shape
    entries: Estimate | None
    slope: Estimate | None
    control: str | None  # the key of the histogram that is fitted alongside
    control_entries: float
    own_fit: BestFit | None  # of the shape alone, to the simulation or the control region
    source: Binned | None

    def shifted(self, quantity: str, sigmas: float) -> "BackgroundModel":
        estimate = getattr(self, quantity)
        moved = Estimate(estimate.value + sigmas * estimate.error, estimate.error)
        return replace(self, entries=moved) if quantity == "entries" else replace(self, slope=moved)

    @property
    def floating(self) -> tuple[bool, bool]:
        """Whether the entries and the slope are parameters of the main fit."""
        loose = self.settings.mode != "fixed"
        return loose, self.shape is EXP_SQRT and (loose or self.control is not None)

    def starts(self, total: float) -> dict[Parameter, float]:
        starts = {}
        if self.floating[0]:
            starts[entries_parameter(ENTRIES, total)] = self.entries.value if self.entries else total / 4
        if self.floating[1]:
            starts[_SLOPE] = self.slope.value if self.slope else _TYPICAL_SLOPE
        if self.control:
            starts[entries_parameter(CONTROL_ENTRIES, self.control_entries)] = self.control_entries
        return starts

    def _arguments(self) -> tuple[str | float, ...]:
        return (SLOPE,) if self.floating[1] else (self.slope.value,) if self.slope else ()

    def term(self) -> Term:
        entries = self.entries.value if self.entries and not self.floating[0] else ENTRIES
        return Term("background", self.shape, entries, self._arguments())

    def control_channels(self) -> list[Channel]:
        term = Term("background", self.shape, CONTROL_ENTRIES, self._arguments())
        return [Channel(self.edges, (term,))] if self.control else []

    def constraints(self) -> list[Constraint]:
        constraints = []
        if self.entries and self.settings.mode == "constrained":
            constraints.append(Constraint({ENTRIES: 1.0}, self.entries.value, self.entries.error))
        if self.slope and self.floating[1] and not self.control:
            constraints.append(Constraint({SLOPE: 1.0}, self.slope.value, self.slope.error))
        return constraints

    def template_variance(self, data: Binned) -> Array:
        """What a template's own fluctuation adds to the variance of each bin (row, bin); none for a smooth shape."""
        if self.source is None or self.settings.shape != "template":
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
        term = Term("background", self.shape, self.entries.value, (self.slope.value,) if self.slope else ())
        contents: Array = Model((), (Channel(self.edges, (term,)),)).expected(np.empty((1, 0)))[0][0]
        return contents


def _region(histograms: Mapping[str, Binned], spectrum: str, region: str, edges: Array) -> Binned:
    key = histogram_key(spectrum, region=region)
    if key not in histograms:
        raise InputError(f"background: these spectra have no region '{region}'. Fill them with this analysis.")
    found = histograms[key].rebinned(edges)
    if not found.effective_entries()[0]:
        raise InputError(f"regions.{region}: it has no entries in the fit's window. Loosen its cuts.")
    return found


def rough_background(fit_input: FitInput, settings: Background, spectrum: str) -> Binned | None:
    """The simulated background, if the fit will use one. It only guides the choice of a window."""
    return None if settings.mode == "none" else fit_input.background.get(spectrum)


def estimate_background(
    fit_input: FitInput, settings: Background, spectrum: str, edges: Array
) -> BackgroundModel | None:
    if settings.mode == "none":
        return None
    simulated = fit_input.background[spectrum].rebinned(edges) if spectrum in fit_input.background else None
    if simulated and not simulated.effective_entries()[0]:
        simulated = None
    control = _region(fit_input.observed, spectrum, settings.control, edges) if settings.control else None
    source = control or simulated
    if source is None and settings.shape == "template":
        raise InputError("background.shape: a template needs a background dataset or background.control.")
    if source is None and settings.mode == "fixed":
        return None
    counted = [_region(fit_input.observed, spectrum, name, edges) for name in settings.abcd or ()]
    entries = _entries(counted or ([simulated] if simulated else []), fit_input.entries_per_event, settings.uncertainty)
    if entries is None and settings.mode != "free":
        raise InputError(
            f'background.mode: "{settings.mode}" needs a yield, from a background dataset or background.abcd. '
            'Give one, or set the mode to "free".'
        )
    if source and settings.shape == "template":
        shape = template_shape(edges, np.maximum(source.values[0], 0))
        return BackgroundModel(settings, edges, shape, entries, None, None, 0.0, None, source)
    own_fit = _fit_shape(source) if source else None
    slope = Estimate(float(own_fit.value(SLOPE)[0]), max(float(own_fit.error(SLOPE)[0]), 1e-9)) if own_fit else None
    key = histogram_key(spectrum, region=settings.control) if control else None
    in_control = float(control.values.sum()) if control else 0.0
    return BackgroundModel(settings, edges, EXP_SQRT, entries, slope, key, in_control, own_fit, source)


def _entries(regions: list[Binned], entries_per_event: float, uncertainty: float) -> Estimate | None:
    """From one histogram, or B × C / D from three."""
    if not regions:
        return None
    value = float(np.prod([region.values.sum() ** power for region, power in zip(regions, (1, 1, -1), strict=False)]))
    statistical = sum(entries_per_event / region.effective_entries()[0] for region in regions)
    return Estimate(value, value * float(np.sqrt(statistical + uncertainty**2)))


def _fit_shape(source: Binned) -> BestFit:
    total = float(source.values.sum())
    channel = Channel(source.edges, (Term("background", EXP_SQRT, ENTRIES, (SLOPE,)),))
    likelihood = Likelihood(Model((entries_parameter(ENTRIES, total), _SLOPE), (channel,)), [source])
    start, row = np.array([[total, _TYPICAL_SLOPE]]), np.zeros(1, dtype=int)
    return BestFit.at(likelihood, minimise(likelihood, start, likelihood.model.limits, row))
