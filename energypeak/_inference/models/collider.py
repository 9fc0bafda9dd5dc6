"""The model of one decay at a lepton collider, where the two ends of the spectrum give both masses."""

from dataclasses import dataclass

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.models.background_shape import entries_parameter
from energypeak._inference.models.mass_space import Order
from energypeak._inference.models.spectrum import Measured, SpectrumModel
from energypeak._inference.numerics.minimiser import multistart
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.reparametrisation import Columns
from energypeak._physics.kinematics import energy_and_momentum, scale_of
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint, Likelihood, Parameter, Term
from energypeak.zfit_models._shapes.collider import IsotropicAcceptance, collider_shape

_BINS = 100
_MARGINS = np.array([0.7, 1.2])  # the window reaches these multiples of the spectrum's ends
_END_QUANTILES = (0.002, 0.01, 0.03)  # outliers and the resolution decide which of these lies nearest to an end
_HEAVIEST = 0.9995  # the parent's mass, over the beam's energy

# For each nuisance parameter's coordinate: its limits, and the value and error of its weak constraint.
_NUISANCES = {
    "blur_low": ((-12.0, 0.0), np.log(0.01), 2.0),
    "blur_high": ((-12.0, 0.0), np.log(0.01), 2.0),
    "radiated": ((-12.0, 8.0), 0.0, 2.0),
    "hardness": ((-6.0, 3.0), np.log(0.3), 1.0),
    "tilt": ((-6.0, 6.0), 0.0, 1.0),
    "curvature": ((-6.0, 6.0), 0.0, 1.0),
    "outliers": ((-20.0, 0.0), np.log(1e-3), 3.0),
}


@dataclass(frozen=True, eq=False)
class ColliderModel(SpectrumModel):
    """Its coordinates are the signal's entries, the peak, the parent's mass, and then the nuisance parameters."""

    holds_masses = True
    assumes_polarisation = False
    automatic_bins = _BINS

    def automatic_window(self, signal: Binned, margin: float) -> tuple[float, float]:
        """Both ends must lie inside it, so it starts at the cut itself if need be."""
        share = _END_QUANTILES[0]
        low, high = signal.quantiles(np.array([share, 1 - share]))[0] * _MARGINS
        lowest = float(np.hypot(self.object_cuts.pt, self._visible_mass))
        return max(low, lowest, signal.edges[1]), min(high, signal.edges[-1])

    @property
    def yields(self) -> tuple[str, ...]:
        return (f"entries_{self.chain.particles[0]}",)

    @property
    def vital(self) -> tuple[str, ...]:
        """The peak, and the parent's mass."""
        parent = self.chain.particles[0]
        return f"peak_{parent}", parent

    def minimise(self, measured: Measured, order: Order = None, *, thorough: bool = False) -> Minimum:
        likelihood = self._likelihood(measured)
        signal = self.without_background(measured.channels[0])
        starts = self._stacked_starts([self._start(signal, share) for share in _END_QUANTILES])
        best = multistart(likelihood, starts, likelihood.model.limits, scouting=8, keep=2 if thorough else 1)
        return Minimum.at(likelihood, best, fisher=True)  # at a sharp end, the observed curvature is mostly noise

    def masses_at(self, rest_frame: Array) -> tuple[float, ...] | None:
        """No correction is folded into this model, so none asks for its masses."""
        return None

    @property
    def _visible_mass(self) -> float:
        return self.chain.emitted_masses[0]

    @property
    def _collision_energy(self) -> float:
        assert self.chain.collision_energy
        return self.chain.collision_energy

    def _likelihood(self, measured: Measured) -> Likelihood:
        shape = collider_shape(self._collision_energy, self._visible_mass, self.edges)
        peak, mass = self.vital
        lowest = np.log(max(self.edges[0] / 8, 1.001 * self._visible_mass))
        highest = np.log(_HEAVIEST * self._collision_energy / 2)
        of_shape = [Parameter(name, lowest, highest, logarithmic=True) for name in (peak, mass)]
        constraints = list(measured.constraints)
        for name, (limits, value, error) in _NUISANCES.items():
            of_shape.append(Parameter(name, *limits, logarithmic=name in shape.logarithmic))
            constraints.append(Constraint({name: 1.0}, value, error))
        (entries,) = self.yields
        names = tuple(parameter.name for parameter in of_shape)
        acceptance = IsotropicAcceptance(*self.object_cuts, self._visible_mass)
        term = Term(f"{self.chain.particles[0]} decay", shape, entries, names, acceptance)
        parameters = [entries_parameter(entries, self.total), *of_shape]
        return self._with_background(parameters, [term], measured.channels, constraints)

    def _start(self, signal: Binned, share: float) -> Columns:
        """The scales (E + p)/2 of the two ends are the rest frame's, times and over e to the parent's rapidity."""
        ends = np.maximum(signal.quantiles(np.array([share, 1 - share])), 1.001 * self._visible_mass)
        low, high = scale_of(ends, self._visible_mass).T
        peak = energy_and_momentum(np.sqrt(low * high), self._visible_mass)[0]
        mass = self._collision_energy * np.sqrt(low * high) / (low + high)
        nuisances = [value for _, value, _ in _NUISANCES.values()]
        return [signal.values.sum(axis=1), np.log(peak), np.log(mass), *nuisances]
