"""A spectrum's model is a signal over a background, in fixed bins. It can be fitted to any number of spectra."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from energypeak._arrays import Array, Numeric, errors_of
from energypeak._config.chain import Chain
from energypeak._config.fits import FitSettings, Solution
from energypeak._config.visible import NO_CUTS, ObjectCuts
from energypeak._inference.models.background import BackgroundModel
from energypeak._inference.models.boosts import Freedom
from energypeak._inference.models.mass_space import Order
from energypeak._inference.models.windows import automatic_window
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Restarts
from energypeak._inference.numerics.reparametrisation import Columns
from energypeak._results.binned import Binned, Histograms
from energypeak.zfit_models._kernels import MovingKernel
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Model, Parameter, Term
from energypeak.zfit_models._parts import Free, Part
from energypeak.zfit_models._templates import Templates

_LEAST_SIGNAL = 0.02  # of the entries; with less left over the background, starts are read from the whole spectrum


class KnownEdge(NamedTuple):
    """The edge that constrains a fit, in GeV, for each row. It is NaN where none does."""

    value: Array
    error: Array


@dataclass(frozen=True)
class Measured:
    """Everything that was measured for one model: its histograms, and the measurements that constrain it."""

    channels: list[Binned]  # the spectrum, then any control region
    constraints: list[Constraint]  # on the background
    edge: KnownEdge


@dataclass(frozen=True, eq=False)
class SpectrumModel(ABC):
    """Each kind of signal is a subclass. The fields from `polarisation` on are chosen before the signal is fitted."""

    holds_masses: ClassVar[bool]  # its shape holds every mass, and not only the places of peaks
    assumes_polarisation: ClassVar[bool] = True  # and does not fit it
    automatic_bins: ClassVar[int] = 50

    settings: FitSettings
    chain: Chain
    spectrum: str  # the histogram's key
    edges: Array  # GeV
    total: float  # about how many entries to expect; it only sets limits
    background: BackgroundModel | None = None
    object_cuts: ObjectCuts = NO_CUTS
    polarisation: float = 0.0
    solution: Solution | None = None  # of a cascade that has two
    massive: bool = True  # a peak's shape holds the mass of its visible particle
    freedom: Freedom = field(default_factory=Freedom)
    kernels: Mapping[Order, MovingKernel] = field(default_factory=dict)
    templates: Templates | None = None  # for a shape that is taken from a reference
    nominal: Minimum | None = None  # the sample's own, from which a variation of the model may start

    def parts(self, name: str) -> Mapping[str, "SpectrumModel"]:
        """By the name of their fit, the models that this one is joined from. Most are their own only part."""
        return {name: self}

    @property
    def orders(self) -> tuple[Order, ...]:
        """The orders of the peaks, each of which is fitted apart."""
        return (None,)

    @property
    @abstractmethod
    def yields(self) -> tuple[str, ...]:
        """The parameters that count the entries of the decays."""

    @property
    def signal_entries(self) -> tuple[str, ...]:
        """The parameters that count the entries of all the signal's terms."""
        return self.yields

    @property
    @abstractmethod
    def vital(self) -> tuple[str, ...]:
        """The parameters that show, by resting at a limit, that no peak was found."""

    @abstractmethod
    def minimise(self, measured: Measured, order: Order = None, *, thorough: bool = False) -> Minimum:
        """The best minimum of each row. A `thorough` search takes more starts."""

    def automatic_window(self, signal: Binned, margin: float) -> tuple[float, float]:
        """In GeV. It starts no lower than `margin` times the pT cut."""
        return automatic_window(self.settings, signal, margin * self.object_cuts.pt)

    def minimise_each_order(self, measured: Measured) -> tuple[Minimum, ...]:
        return tuple(self.minimise(measured, order) for order in self.orders)

    def loosened(self, measured: Measured) -> "SpectrumModel | None":
        """The same model with freer boosts, if this sample needs them."""
        return None

    def restarts(self, minimum: Minimum) -> Restarts | None:
        """The starts from which to seek other valleys of this minimum's likelihood, if it may have some."""
        return None

    @abstractmethod
    def masses_at(self, rest_frame: Array) -> tuple[float, ...] | None:
        """The chain's masses for these values of the shape's rest-frame parameters; None if no masses give them."""

    @property
    def keys(self) -> list[str]:
        """The histograms that are fitted."""
        control = self.background.control if self.background else None
        return [self.spectrum, control] if control else [self.spectrum]

    @property
    def edges_by_key(self) -> dict[str, Array]:
        """The coarsest bins in which each of those histograms can still be fitted."""
        return dict.fromkeys(self.keys, self.edges)

    @property
    def slices(self) -> dict[str, tuple[Array, slice]]:
        """If it is fitted in slices: by each one's name, its edges in GeV and its place among the fitted bins."""
        return {}

    def in_energy(self, minimum: Minimum, observed: Histograms) -> tuple["SpectrumModel", Minimum]:
        """This model and its minimum, summed over any slices. Peaks are drawn and sought in energy alone."""
        return self, minimum

    def fitted_histogram(self, observed: Histograms) -> Binned:
        """The first of the histograms, in the fit's bins."""
        return observed[self.spectrum].rebinned(self.edges)

    def template_variance(self, data: Binned) -> Array:
        """What the background's sample adds to the variance (row, bin) of that histogram."""
        return self.background.template_variance(data) if self.background else np.zeros_like(data.values)

    def channels(self, observed: Histograms, random: np.random.Generator | None = None) -> list[Binned]:
        """A background template's noise counts as the data's. In pseudo-experiments it is drawn with `random`."""
        main = self.fitted_histogram(observed)
        control = [observed[key].rebinned(self.edges) for key in self.keys[1:]]
        noise = self.template_variance(main)
        if noise.any():
            values = random.normal(main.values, np.sqrt(noise)) if random else main.values
            main = Binned(main.edges, values, main.variances + noise)
        return [main, *control]

    def constraints(self) -> list[Constraint]:
        return self.background.constraints() if self.background else []

    def measured(self, observed: Histograms, edge: KnownEdge, random: np.random.Generator | None = None) -> Measured:
        """With `random` the rows are pseudo-experiments, in which the outside measurements fluctuate too."""
        channels = self.channels(observed, random)
        constraints = self.constraints()
        if random:
            rows = len(channels[0].values)
            constraints = [replace(item, value=random.normal(item.value, item.error, rows)) for item in constraints]
        return Measured(channels, constraints, edge)

    def without_background(self, spectrum: Binned) -> Binned:
        """The spectrum less the expected background, from which starting values are read."""
        remaining = spectrum.values - (self.background.expected() if self.background else 0.0)
        enough = remaining.sum(axis=1) > _LEAST_SIGNAL * spectrum.values.sum(axis=1)
        return replace(spectrum, values=np.where(enough[:, None], remaining, spectrum.values))

    def _with_background(
        self, parameters: Sequence[Parameter], terms: Sequence[Term], channels: list[Binned], extra: list[Constraint]
    ) -> Likelihood:
        """The likelihood of a signal's terms. The background's parameters follow the signal's."""
        controls: list[Channel] = []
        if self.background:
            controls = self.background.control_channels(terms)
            parameters = [*parameters, *self.background.starts(self.total)]
            terms = [*terms, self.background.term()]
        model = Model(tuple(parameters), (Channel(self.edges, tuple(terms)), *controls))
        return Likelihood(model, channels, extra)

    def _stacked_starts(self, of_signal: Sequence[Columns]) -> Array:
        """(start, row, coordinate), with the background's coordinates added."""
        of_background = self.background.starts(self.total).values() if self.background else ()
        return np.array([np.column_stack(np.broadcast_arrays(*start, *of_background)) for start in of_signal])

    def zfit_part(self, minimum: Minimum) -> Part:
        """The first row's fit as zfit is to see it, with one free parameter for each coordinate."""
        model = minimum.model
        with np.errstate(all="ignore"):
            lows, highs = model.values(model.limits)
            errors = errors_of(minimum.value_covariance)[0]
        widths = highs - lows
        steps = np.where((errors > 0) & (errors < widths), errors, widths / 1000)
        margin = 1e-12 * widths  # zfit refuses a value that is exactly at a large limit
        free = map(Free, np.nan_to_num(minimum.values[0]), lows - margin, highs + margin, steps)
        return Part(minimum.likelihood, dict(zip(model.index, free, strict=True)))

    def zfit_held(self, minimum: Minimum) -> Array:
        """Which of that part's free parameters rest at a limit."""
        held: Array = minimum.at_limit[0].copy()
        return held

    def coordinates_from_zfit(self, minimum: Minimum, *free: Numeric) -> Columns:
        """The minimum's own coordinates, from the values of that part's free parameters."""
        logarithmic = minimum.model.logarithmic
        return [np.log(value) if is_log else value for value, is_log in zip(free, logarithmic, strict=True)]
