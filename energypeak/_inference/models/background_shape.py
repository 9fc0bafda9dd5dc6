"""A background's shape is exp(−b √E), the same with smooth bends, or a template of a sample's own bins.

This module fits the shapes to a sample of the background, and chooses among them.
"""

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
from energypeak._thresholds import FELT_MISFIT, MORE_BENDS_P_VALUE, NEGLIGIBLE_MISFIT, TEMPLATE_P_VALUE
from energypeak.zfit_models._likelihood import Channel, Likelihood, Model, Parameter, Term
from energypeak.zfit_models._shape import Shape
from energypeak.zfit_models._shapes.bent_exp_sqrt import bent_exp_sqrt
from energypeak.zfit_models._shapes.exp_sqrt import SHAPE as EXP_SQRT
from energypeak.zfit_models._shapes.template import template_shape

ENTRIES = "entries_background"
_SLOPE = Parameter("b_background", -0.5, 3.0)  # in 1/√GeV
_TYPICAL_SLOPE = 0.2
_LARGEST_BEND = 5.0
_USUAL_BENDS = 3
_MOST_BENDS = 7
_ENTRIES_OF_ONE_BEND = 6  # a sample needs n² times as many for n bends
_BINS_A_BEND = 3
_LEAST_DISPERSION = 0.7  # the least factor by which correlated entries may change a variance


def entries_parameter(name: str, total: float, least: float = 0.0) -> Parameter:
    """A parameter that counts entries, in a window that holds `total`."""
    return Parameter(name, least, 20 * (total or 1.0))  # an empty window still needs a range


@dataclass(frozen=True, eq=False)
class BackgroundShape:
    """A shape, with the values of its parameters that a sample of the background gives."""

    kind: Literal["exp_sqrt", "flexible", "template"]
    shape: Shape
    parameters: tuple[Parameter, ...]
    values: Array  # (parameter)
    covariance: Array | None = None  # None where nothing but the main fit determines the values
    own_fit: Minimum | None = None  # to the sample

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def deviance(self) -> float:
        return 2 * float(self.own_fit.loss[0]) if self.own_fit and self.own_fit.ok[0] else np.inf


UNFITTED = BackgroundShape("exp_sqrt", EXP_SQRT, (_SLOPE,), np.array([_TYPICAL_SLOPE]))


def _most_bends(source: Binned) -> int:
    """The most bends that a sample of this size can measure."""
    by_size = int(np.sqrt(source.effective_entries()[0] / _ENTRIES_OF_ONE_BEND))
    return min(_MOST_BENDS, by_size, len(source.edges) // _BINS_A_BEND)


def chosen_shape(wanted: str, key: str, sample: Mapping[str, Binned], edges: Array, leverage: float) -> BackgroundShape:
    """The simplest shape that fits the sample. `leverage` is what a unit of the sample's χ² is worth in the data's.

    A sample cannot rule out bends as large as its own noise. So where that noise matters to the data, the shape has
    bends whether or not the sample asks for them, and their errors reach the result.
    """
    source = sample[key].rebinned(edges)
    template = BackgroundShape("template", template_shape(edges, np.maximum(source.values[0], 0)), (), np.empty(0))
    if wanted == "template":
        return template
    plain = _fitted(key, sample, source, 0)
    most = _most_bends(source)
    if wanted == "exp_sqrt" or not most or leverage * max(plain.deviance, 1) < NEGLIGIBLE_MISFIT:
        return plain

    richest = _fitted(key, sample, source, most)
    ndf = (len(edges) - 1) - (2 + most)  # the bins, less the yield, the slope and the bends
    misfit_is_felt = leverage * (richest.deviance - ndf) > FELT_MISFIT
    if most == _MOST_BENDS and misfit_is_felt and richest.deviance > chdtri(ndf, TEMPLATE_P_VALUE):
        return template

    fewest = min(_USUAL_BENDS, most) if leverage > NEGLIGIBLE_MISFIT else 0
    for bends in range(fewest, most):
        found = _fitted(key, sample, source, bends) if bends else plain
        # This is a likelihood-ratio test against the richest shape (Wilks's theorem).
        allowed = max(chdtri(most - bends, MORE_BENDS_P_VALUE), NEGLIGIBLE_MISFIT / leverage)
        if found.deviance < richest.deviance + allowed:
            return found
    return richest if np.isfinite(richest.deviance) else plain


def _fitted(key: str, sample: Mapping[str, Binned], source: Binned, bends: int) -> BackgroundShape:
    """The shape with so many bends, fitted to `source`, which is the sample's histogram `key` in the fit's bins."""
    shape = _bent(source, bends) if bends else EXP_SQRT
    bend_parameters = [Parameter(f"{name}_background", -_LARGEST_BEND, _LARGEST_BEND) for name in shape.parameters[1:]]
    parameters = (_SLOPE, *bend_parameters)
    total = float(source.values.sum())
    term = Term("background", shape, ENTRIES, tuple(parameter.name for parameter in parameters))
    model = Model((entries_parameter(ENTRIES, total), *parameters), (Channel(source.edges, (term,)),))
    likelihood = Likelihood(model, [source])
    start = np.array([[total, _TYPICAL_SLOPE, *np.zeros(bends)]])
    best = minimise(likelihood, start, model.limits, np.zeros(1, dtype=int))
    fit = Minimum.at(likelihood, best, fisher=True)
    covariance = _shape_covariance(fit, key, sample)
    return BackgroundShape("flexible" if bends else "exp_sqrt", shape, parameters, fit.values[0, 1:], covariance, fit)


def _shape_covariance(fit: Minimum, key: str, sample: Mapping[str, Binned]) -> Array:
    """The covariance of all parameters but the yield, with what the pairs of an event's energies add."""
    influences = influences_on(fit, [key], np.eye(len(fit.model.parameters))[None])
    added = pair_covariance(influences, sample)[0, 1:, 1:]
    root = square_root(fit.covariance[0, 1:, 1:])
    relative = np.linalg.solve(root, np.linalg.solve(root, added).T)
    changes, axes = np.linalg.eigh(relative)
    # The pairs of a handful of events can understate the scatter, and even make it negative.
    dispersions = np.maximum(1 + changes, _LEAST_DISPERSION)
    directions = root @ axes
    covariance: Array = (directions * dispersions) @ directions.T
    return covariance


def square_root(covariance: Array) -> Array:
    """The Cholesky factor. A parameter that its own fit held at a limit has no variance, and stays where it is."""
    least_variance = 1e-12 * (1 + np.trace(covariance))
    return np.linalg.cholesky(covariance + least_variance * np.eye(len(covariance)))


def _bent(source: Binned, bends: int) -> Shape:
    """The knots split the sample evenly, but are drawn a little toward even steps, so that they never meet."""
    contents = np.maximum(source.values[0], 0)
    shares = 0.98 * contents / contents.sum() + 0.02 / len(contents)
    cumulative = 0.9 * np.cumsum(np.append(0, shares)) + 0.1 * np.linspace(0, 1, len(source.edges))
    knots = np.interp(np.linspace(0, 0.97, bends + 2), cumulative, source.edges)
    return bent_exp_sqrt(knots, source.centres, shares)
