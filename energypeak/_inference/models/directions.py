"""The model of a single decay in energy and |η|, with the parents' boosts free across and along the beam."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._inference.models.background import BackgroundModel
from energypeak._inference.models.background_shape import entries_parameter
from energypeak._inference.models.mass_space import Order
from energypeak._inference.models.peaks import PeakModel
from energypeak._inference.models.slices import SharedOut, SlicedBins
from energypeak._inference.models.spectrum import Measured, SpectrumModel
from energypeak._inference.numerics.minimiser import minimise
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Restarts
from energypeak._results.binned import ETA_SLICE_EDGES, UNROLLED, Binned, Histograms, overlaps, unrolled_edges
from energypeak._results.curves import STRAY_JETS
from energypeak._results.response import LOG_EDGES
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Parameter, Term
from energypeak.zfit_models._templates import PRODUCTION, REACH, Templates, TemplateShape

_LARGEST_PULL = 6.0  # of a production parameter


@dataclass(frozen=True, eq=False)
class DirectionModel(PeakModel):
    """Its coordinates are the entries, the peak and the production. `edges` stay those of the energy axis."""

    assumes_polarisation = False  # it is the reference's
    automatic_bins = 24

    @property
    def keys(self) -> list[str]:
        spectrum, *control = super().keys
        return [spectrum + UNROLLED, *control]

    @property
    def edges_by_key(self) -> dict[str, Array]:
        return super().edges_by_key | {self.keys[0]: unrolled_edges(self.edges)}

    @property
    def slices(self) -> dict[str, tuple[Array, slice]]:
        labels = {index: "{:g} < |η| < {:g}".format(*ETA_SLICE_EDGES[index:]) for index in self._bins.by_slice}
        return {label: (self._bins.by_slice[index], self._bins.places[index]) for index, label in labels.items()}

    @cached_property
    def _in_window(self) -> Templates:
        """The templates (..., slice, energy bin)."""
        assert self.templates is not None, "the correction that goes with this shape brings them"
        shares = overlaps(np.exp(LOG_EDGES), self.edges)
        return self.templates.rebinned(lambda table: table @ shares)

    @cached_property
    def _bins(self) -> SlicedBins:
        bins = SlicedBins.for_reference(self.edges, self._in_window.entries)
        if not bins.by_slice:
            raise InputError("fits: the response's reference has hardly any jets in this window. Widen the window.")
        return bins

    def fitted_histogram(self, observed: Histograms) -> Binned:
        if self.keys[0] not in observed:
            raise InputError(
                f"fits: the input has no '{self.spectrum}_eta' histogram, which shape = \"directions\" needs. Fill it "
                'from the events with this version, or fit the energies alone with shape = "free_boosts".'
            )
        return self._bins.histogram(observed[self.keys[0]])

    def template_variance(self, data: Binned) -> Array:
        """A background's sample gives its share of each slice, so its noise counts even under a smooth shape."""
        if self.background is None:
            return np.zeros_like(data.values)
        source = self._bins.histogram(_sliced_source(self.background))
        return replace(self.background, source=source).source_variance(data)

    def restarts(self, minimum: Minimum) -> Restarts | None:
        return None

    def minimise(self, measured: Measured, order: Order = None, *, thorough: bool = False) -> Minimum:
        """The logarithm of the model is nearly linear in its parameters, so the reference is start enough."""
        likelihood = self.likelihood(measured)
        background = self.background.expected().sum() if self.background else 0.0
        entries = measured.channels[0].values.sum(axis=1)
        signal = np.maximum(entries - background, entries / 10)
        (start,) = self._stacked_starts([(signal, np.log(self._in_window.peak), *np.zeros(len(PRODUCTION)))])
        return Minimum.at(likelihood, minimise(likelihood, start, likelihood.model.limits, np.arange(len(start))))

    def likelihood(self, measured: Measured) -> Likelihood:
        """The one in energy alone gives it its parameters, its constraints and any control region."""
        bins = self._bins
        constraints = [*measured.constraints, *(Constraint({name: 1.0}, 0.0, 1.0) for name in PRODUCTION)]
        in_energy = self._likelihood_in_energy(measured.channels, constraints)
        terms = [self._signal(self._in_window.rebinned(bins.unrolled), bins.edges)]
        if self.background:
            terms.append(replace(self.background.term(), kernel=SharedOut(bins, _sliced_source(self.background))))
        channels = (Channel(bins.edges, tuple(terms)), *in_energy.model.channels[1:])
        return Likelihood(replace(in_energy.model, channels=channels), measured.channels, constraints)

    def in_energy(self, minimum: Minimum, observed: Histograms) -> tuple[SpectrumModel, Minimum]:
        _, *control = minimum.likelihood.data
        spectrum = self._bins.spectrum(observed[self.keys[0]])
        plain = PeakModel(**{field.name: getattr(self, field.name) for field in fields(self)})
        spectrum = replace(spectrum, variances=spectrum.variances + plain.template_variance(spectrum))
        likelihood = self._likelihood_in_energy([spectrum, *control], list(minimum.likelihood.constraints))
        return plain, replace(minimum, likelihood=likelihood)

    def _likelihood_in_energy(self, data: list[Binned], constraints: list[Constraint]) -> Likelihood:
        (entries,) = self.yields
        (peak,) = self.vital
        log_peak = np.log(self._in_window.peak)
        parameters = [
            entries_parameter(entries, self.total),
            Parameter(peak, log_peak - REACH, log_peak + REACH, logarithmic=True),
            *(Parameter(name, -_LARGEST_PULL, _LARGEST_PULL) for name in PRODUCTION),
        ]
        signal = self._signal(self._in_window.rebinned(self._bins.in_energy), self.edges)
        return self._with_background(parameters, [signal], data, constraints)

    def _signal(self, templates: Templates, edges: Array) -> Term:
        label = f"{self.settings.peaks[0]} decay"
        shape = TemplateShape(templates, edges)
        arguments = (*self.vital, *PRODUCTION)
        return Term(label, shape, self.yields[0], arguments, decays=(label, STRAY_JETS), sample=templates.entries)


def _sliced_source(background: BackgroundModel) -> Binned:
    if background.sliced_source is None:
        raise InputError(
            'background: shape = "directions" needs the background in |η| too. Give a background dataset or '
            "background.control, filled from events with this version."
        )
    return background.sliced_source
