"""The model of a whole chain, a cascade or a three-body decay, whose visible particles share one parent's boosts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric, errors_of
from energypeak._config.chain import Chain
from energypeak._inference.models.background_shape import entries_parameter
from energypeak._inference.models.boosts import Freedom
from energypeak._inference.models.cascade_space import CascadeSpace
from energypeak._inference.models.mass_space import SMALLEST_SPLITTING, SPLITTING, MassSpace, Order
from energypeak._inference.models.mirror import on_side, wall
from energypeak._inference.models.spectrum import KnownEdge, Measured, SpectrumModel
from energypeak._inference.models.staged_search import StagedSearch
from energypeak._inference.models.three_body_space import ThreeBodySpace
from energypeak._inference.numerics.minimum import Minimum
from energypeak._inference.numerics.profile import Restarts
from energypeak._inference.numerics.reparametrisation import Columns
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._likelihood import Constraint, Likelihood, Parameter, Term
from energypeak.zfit_models._parts import Derived, Free, Part

_TYPICAL_W = 5.0
_HOPELESS_CHI2 = 60.0  # behind the other order, after the first stage of a search
_HOPELESS_CHI2_ALONE = 400.0  # a single fit reports that Δχ², so it is found exactly while it can matter
_SHARPEST_EDGE = 1e-4  # relative
_RESTART_SIGMAS = 4.0
_FARTHEST_RESTART = 0.5  # in the mass space's coordinates
_ZFIT_PEAK_RANGE = 5.0  # a factor either way


def mass_space(chain: Chain) -> MassSpace:
    return CascadeSpace(chain.emitted_masses) if chain.is_cascade else ThreeBodySpace(chain.matrix_element)


@dataclass(frozen=True, eq=False)
class ChainModel(SpectrumModel):
    """Its coordinates are those of its mass space, then the boosts' shape parameters, then the signal's entries."""

    holds_masses = True

    @property
    def space(self) -> MassSpace:
        return mass_space(self.chain)

    @property
    def steps(self) -> list[int]:
        """The decays whose particles lie in this spectrum."""
        if self.settings.is_part_of_cascade:
            return [self.chain.decaying.index(self.settings.peaks[0])]
        return list(range(len(self.chain.decaying)))

    @property
    def orders(self) -> tuple[Order, ...]:
        return self.space.orders

    @property
    def yields(self) -> tuple[str, ...]:
        return ("entries",)

    @property
    def vital(self) -> tuple[str, ...]:
        return self.yields

    def minimise(self, measured: Measured, order: Order = None, *, thorough: bool = False) -> Minimum:
        return self._search(measured, order).minimum()

    def minimise_each_order(self, measured: Measured) -> tuple[Minimum, ...]:
        """An order that is far worse than another is not followed all the way to its minimum.

        Free boosts would take hundreds of steps to make the best of it, and it would still lose.
        """
        searches = [self._search(measured, order) for order in self.orders]
        lead = _HOPELESS_CHI2_ALONE if searches[0].likelihood.rows == 1 else _HOPELESS_CHI2
        least = np.min([search.losses.min(axis=0) for search in searches], axis=0)
        return tuple(search.minimum(hopeless_above=least + lead / 2) for search in searches)

    def loosened(self, measured: Measured) -> SpectrumModel | None:
        if not self.freedom.bends or not self.total:
            return None
        best = min(self.minimise_each_order(measured), key=lambda minimum: minimum.loss[0])
        bends = [best.value(name)[0] for name in self._shape.boosts.standard_normal]
        return replace(self, freedom=Freedom(self.freedom.bends)) if self.freedom.is_strained_by(bends) else None

    def _search(self, measured: Measured, order: Order) -> StagedSearch:
        likelihood = self.likelihood(measured, order)
        return StagedSearch(likelihood, self.space.reparametrisation(order), self._starts(measured, order))

    def restarts(self, minimum: Minimum) -> Restarts | None:
        """Where the peaks lie close, the valley forks. So a single fit starts again far out on each principal axis."""
        if len(minimum.ok) > 1 or not minimum.ok[0]:
            return None
        size = self.space.size
        variances, axes = np.linalg.eigh(minimum.covariance[0, :size, :size])
        steps = np.minimum(_RESTART_SIGMAS * np.sqrt(np.abs(variances)), _FARTHEST_RESTART) * axes
        starts = np.tile(minimum.coordinates, (2 * size, 1))
        starts[:, :size] += np.vstack([steps.T, -steps.T])
        return Restarts(starts)

    def masses_at(self, rest_frame: Array) -> tuple[float, ...] | None:
        splitting = self.space.coordinates(*rest_frame)[SPLITTING]
        return tuple(map(float, self.space.masses(np, *rest_frame))) if 0 < splitting <= 1 + 1e-9 else None

    def likelihood(self, measured: Measured, order: Order) -> Likelihood:
        shape = self._shape
        parameters = [
            # The reparametrisation sets the limits of these.
            *(Parameter(name, -np.inf, np.inf, logarithmic=True) for name in shape.rest_frame.parameters),
            Parameter("w", np.log(0.3), np.log(300.0), logarithmic=True),
            *(Parameter(name, *limits) for name, limits in shape.boosts.limits.items()),
            entries_parameter("entries", self.total),
        ]
        constraints = [*measured.constraints, *self.freedom.constraints(shape.boosts)]
        if self.solution:
            constraints.append(wall(self.chain.emitted_masses[-1], self.solution))
        constraints.append(self._edge_constraint(measured.edge))
        return self._with_background(parameters, [self._signal(order)], measured.channels, constraints)

    def _signal(self, order: Order) -> Term:
        shape = self._shape
        kernel = self.kernels.get(order)
        if self.settings.is_part_of_cascade:
            (step,) = self.steps
            shape = shape.of_decay(step)
            kernel = kernel and kernel.of_decay(step)
        decays = tuple(f"{self.chain.decaying[step]} decay" for step in self.steps)
        return Term("signal", shape, "entries", shape.parameters, kernel, decays)

    @property
    def _shape(self) -> LabSpectrum:
        return self.space.shape(self.polarisation, self.freedom.bends)

    def _edge_constraint(self, edge: KnownEdge) -> Constraint:
        known = np.isfinite(edge.value)
        value = np.where(known, edge.value, 1.0)
        relative_error = np.where(known, np.maximum(edge.error / value, _SHARPEST_EDGE), np.inf)
        return self.space.edge_constraint(np.log(value), relative_error)

    def _starts(self, measured: Measured, order: Order) -> Array:
        space = self.space
        signal = self.without_background(measured.channels[0])
        w, *others = self._shape.boosts.start(_TYPICAL_W)
        points = [(*point, np.log(w), *others) for point in space.starts(signal, measured.edge.value, order)]
        kernel = self.kernels.get(order)
        if kernel:  # a detector's peaks lie far from the true ones, so its expansion point is a start too
            rest_frame = kernel.expansion_point[: space.size]
            w, *expanded = kernel.expansion_point[space.size :]
            points.append((*space.coordinates(*rest_frame), np.log(w), *expanded, *others[len(expanded) :]))
        entries = signal.values.sum(axis=1)
        starts = self._stacked_starts([(*point, entries) for point in points])
        return on_side(starts, space, self.chain.emitted_masses[-1], self.solution) if self.solution else starts

    def zfit_part(self, minimum: Minimum) -> Part:
        """In place of the shape's rest-frame parameters, zfit moves the peaks and the splitting."""
        space = self.space
        of_shape = super().zfit_part(minimum).free
        names = list(of_shape)
        free = {}
        for particle, visible_mass, name in zip(self.chain.decaying, self.chain.emitted_masses, names, strict=False):
            peak = of_shape[name].value
            low = max(peak / _ZFIT_PEAK_RANGE, 1.0001 * visible_mass)
            free[f"peak_{particle}"] = Free(peak, low, peak * _ZFIT_PEAK_RANGE, min(of_shape[name].step, peak / 10))
        links: dict[str, str | Derived] = dict(zip(names, free, strict=False))

        splitting = space.nearest_splitting(np.nan_to_num(minimum.values[0, : space.size]))
        step = np.clip(np.nan_to_num(errors_of(minimum.covariance)[0, SPLITTING]), 1e-4, 0.1)
        free["splitting"] = Free(splitting, SMALLEST_SPLITTING / 2, 1.0, step)
        links[names[space.size - 1]] = Derived(space.last_value, tuple(free))
        masses = {name: Derived(partial(_mass, space, at), tuple(free)) for at, name in enumerate(self.chain.particles)}
        others = {name: of_shape[name] for name in names[space.size :]}
        return Part(minimum.likelihood, free | others, links, masses)

    def zfit_held(self, minimum: Minimum) -> Array:
        """A limit on the peaks' ratio, or on the edge, is on no single one of zfit's parameters. It holds the peaks."""
        held = super().zfit_held(minimum)
        size = self.space.size
        holds_peaks = np.delete(held[:size], SPLITTING).any()
        held[:size] = [holds_peaks] * (size - 1) + [held[SPLITTING]]
        return held

    def coordinates_from_zfit(self, minimum: Minimum, *free: Numeric) -> Columns:
        size = self.space.size
        rest_frame = self.space.values_at_splitting(np, *free[:size])
        return [*self.space.coordinates(*rest_frame), *super().coordinates_from_zfit(minimum, *free)[size:]]


def _mass(space: MassSpace, particle: int, xp: Any, *peaks_and_splitting: Numeric) -> Numeric:
    return space.masses(xp, *space.values_at_splitting(xp, *peaks_and_splitting))[particle]
