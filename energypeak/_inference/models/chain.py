"""The fit of a whole chain, a cascade or a three-body decay, for one order of its peaks."""

from collections.abc import Sequence

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._inference.models.background import entries_parameter
from energypeak._inference.models.cascade_space import CascadeSpace
from energypeak._inference.models.mass_space import MassSpace, Order
from energypeak._inference.models.mirror import on_side, wall
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.models.three_body_space import ThreeBodySpace
from energypeak._inference.numerics.minimiser import search
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.numerics.reparametrisation import Columns
from energypeak._results.binned import Binned
from energypeak.zfit_models._likelihood import Constraint, Likelihood, Parameter, Term

_TYPICAL_W = 5.0
_BEND = 1.0  # a weak constraint on each of F's bends, which keeps the fit defined where data are few
_SHARPEST_EDGE = 1e-4  # relative


def mass_space(chain: Chain) -> MassSpace:
    return CascadeSpace(chain.emitted_masses) if chain.is_cascade else ThreeBodySpace(chain.matrix_element)


def cascade_likelihood(
    setup: FitSetup, data: list[Binned], constraints: Sequence[Constraint], edge: tuple[Array, Array], order: Order
) -> Likelihood:
    """A row whose edge is NaN is not constrained by it."""
    space, signal = mass_space(setup.chain), setup.signal_model
    shape = space.shape(signal.polarisation, signal.freedom)
    parameters = [
        # The chart sets the limits of these.
        *(Parameter(name, -np.inf, np.inf, logarithmic=True) for name in shape.rest_frame.parameters),
        Parameter("w", np.log(0.3), np.log(300.0), logarithmic=True),
        *(Parameter(name, *limits) for name, limits in shape.boosts.limits.items()),
        entries_parameter("entries", setup.total),
    ]
    decays = tuple(f"{particle} decay" for particle in setup.chain.decaying)
    term = Term("signal", shape, "entries", shape.parameters, signal.kernels.get(order), decays)
    known = np.isfinite(edge[0])
    value = np.where(known, edge[0], 1.0)
    on_edge = space.edge_constraint(np.log(value), np.where(known, np.maximum(edge[1] / value, _SHARPEST_EDGE), np.inf))
    on_bends = [Constraint({name: 1.0}, 0.0, _BEND) for name in shape.parameters if name.startswith("bend")]
    walls = [wall(setup.chain.emitted_masses[-1], signal.solution)] if signal.solution else []
    return setup.likelihood(parameters, [term], data, [*constraints, *on_bends, *walls, on_edge])


def fit_cascade(
    setup: FitSetup, data: list[Binned], constraints: Sequence[Constraint], edge: tuple[Array, Array], order: Order
) -> BestFit:
    space, signal = mass_space(setup.chain), setup.signal(data[0])
    likelihood, chart = cascade_likelihood(setup, data, constraints, edge, order), space.chart(order)
    w, *others = space.shape(0.0, setup.signal_model.freedom).boosts.start(_TYPICAL_W)
    points: list[Columns] = [(*point, np.log(w), *others) for point in space.starts(signal, edge[0], order)]
    if kernel := setup.signal_model.kernels.get(order):  # a detector's peaks lie far from the true ones
        rest, (w, *anchored) = kernel.expansion_point[: space.size], kernel.expansion_point[space.size :]
        points.append((*space.coordinates(*rest), np.log(w), *anchored, *others[len(anchored) :]))
    starts = setup.starts([(*point, signal.values.sum(axis=1)) for point in points])
    if solution := setup.signal_model.solution:
        starts = on_side(starts, space, setup.chain.emitted_masses[-1], solution)
    best = search(chart.objective(likelihood), starts, chart.box(likelihood.model.limits), scouting=1, keep=2)
    return BestFit.at(likelihood, best, chart)
