"""The shape of a background, from a sample of it: exp(−b √E), the same with bends, or the sample itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtri

from energypeak._arrays import Array
from energypeak._inference.numerics.influence import influences_on, pair_covariance
from energypeak._inference.numerics.minimiser import minimise
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import Binned
from energypeak._thresholds import FELT_MISFIT, NEGLIGIBLE_MISFIT
from energypeak.zfit_models._likelihood import Channel, Likelihood, Model, Parameter, Term
from energypeak.zfit_models._shape import Shape
from energypeak.zfit_models._shapes.bent_exp_sqrt import bent_exp_sqrt
from energypeak.zfit_models._shapes.exp_sqrt import SHAPE as EXP_SQRT
from energypeak.zfit_models._shapes.template import template_shape

ENTRIES = "entries_background"
_SLOPE, _TYPICAL_SLOPE, _LARGEST_BEND = Parameter("b_background", -0.5, 3.0), 0.2, 5.0
_USUAL_BENDS, _MOST_BENDS = 3, 7
_ENTRIES_OF_ONE_BEND, _BINS_A_BEND = 6, 3
_LEAST_DISPERSION = 0.7
_NEEDED, _HOPELESS = 0.05, 0.001  # p-values, of fewer bends against the most; and of the most against the sample


def entries_parameter(name: str, total: float, least: float = 0.0) -> Parameter:
    return Parameter(name, least, 20 * (total or 1.0))  # an empty window still needs a range


@dataclass(frozen=True, eq=False)
class BackgroundShape:
    """`covariance` is None where nothing but the main fit determines the values."""

    kind: Literal["exp_sqrt", "flexible", "template"]
    shape: Shape
    parameters: tuple[Parameter, ...]
    values: Array
    covariance: Array | None = None
    own_fit: Minimum | None = None

    @property
    def deviance(self) -> float:
        return 2 * float(self.own_fit.loss[0]) if self.own_fit and self.own_fit.ok[0] else np.inf


UNFITTED = BackgroundShape("exp_sqrt", EXP_SQRT, (_SLOPE,), np.array([_TYPICAL_SLOPE]))


def _most_bends(source: Binned) -> int:
    """That a sample of this size can measure."""
    by_size = int(np.sqrt(source.effective_entries()[0] / _ENTRIES_OF_ONE_BEND))
    return min(_MOST_BENDS, by_size, len(source.edges) // _BINS_A_BEND)


def chosen_shape(wanted: str, key: str, sample: Mapping[str, Binned], edges: Array, leverage: float) -> BackgroundShape:
    """`leverage` is what a unit of the sample's χ² is worth in the data's.

    A sample cannot rule out bends as large as its own noise. So where that noise matters to the data, the shape has
    bends whether or not the sample asks for them, and their errors reach the result.
    """
    source = sample[key].rebinned(edges)
    template = BackgroundShape("template", template_shape(edges, np.maximum(source.values[0], 0)), (), np.empty(0))
    if wanted == "template":
        return template
    plain, most = _fitted(key, sample, source, 0), _most_bends(source)
    if wanted == "exp_sqrt" or not most or leverage * max(plain.deviance, 1) < NEGLIGIBLE_MISFIT:
        return plain
    richest, freedom = _fitted(key, sample, source, most), len(edges) - 3 - most
    misfit = richest.deviance - freedom
    if most == _MOST_BENDS and leverage * misfit > FELT_MISFIT and richest.deviance > chdtri(freedom, _HOPELESS):
        return template
    for bends in range(min(_USUAL_BENDS, most) if leverage > NEGLIGIBLE_MISFIT else 0, most):
        found = _fitted(key, sample, source, bends) if bends else plain
        if found.deviance < richest.deviance + max(chdtri(most - bends, _NEEDED), NEGLIGIBLE_MISFIT / leverage):
            return found
    return richest if np.isfinite(richest.deviance) else plain


def _fitted(key: str, sample: Mapping[str, Binned], source: Binned, bends: int) -> BackgroundShape:
    shape = _bent(source, bends) if bends else EXP_SQRT
    parameters = (_SLOPE, *(Parameter(f"{n}_background", -_LARGEST_BEND, _LARGEST_BEND) for n in shape.parameters[1:]))
    total, term = float(source.values.sum()), Term("background", shape, ENTRIES, tuple(p.name for p in parameters))
    model = Model((entries_parameter(ENTRIES, total), *parameters), (Channel(source.edges, (term,)),))
    likelihood, start = Likelihood(model, [source]), np.array([[total, _TYPICAL_SLOPE, *np.zeros(bends)]])
    fit = Minimum.at(likelihood, minimise(likelihood, start, model.limits, np.zeros(1, dtype=int)), fisher=True)
    added = pair_covariance(influences_on(fit, [key], np.eye(len(model.parameters))[None]), sample)[0, 1:, 1:]
    # The pairs of a handful of events can understate the scatter, and even make it negative.
    root = square_root(fit.covariance[0, 1:, 1:])
    changes, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, added).T))
    covariance = (root @ axes * np.maximum(1 + changes, _LEAST_DISPERSION)) @ (root @ axes).T
    return BackgroundShape("flexible" if bends else "exp_sqrt", shape, parameters, fit.values[0, 1:], covariance, fit)


def square_root(covariance: Array) -> Array:
    """A parameter that its own fit held at a limit has no variance, and stays where it is."""
    return np.linalg.cholesky(covariance + 1e-12 * (1 + np.trace(covariance)) * np.eye(len(covariance)))


def _bent(source: Binned, bends: int) -> Shape:
    """The knots split the sample evenly, but are drawn a little toward even steps, so that they never meet."""
    shares = np.maximum(source.values[0], 0)
    shares = 0.98 * shares / shares.sum() + 0.02 / len(shares)
    places = 0.9 * np.cumsum(np.append(0, shares)) + 0.1 * np.linspace(0, 1, len(source.edges))
    return bent_exp_sqrt(np.interp(np.linspace(0, 0.97, bends + 2), places, source.edges), source.centres, shares)
