"""A binned likelihood for weighted histograms, evaluated for many spectra at once.

A weighted bin is a scaled Poisson count: its variance is s × its mean. Dividing each bin's term by s
makes curvature and Δχ² mean what they do for plain counts, whatever the size or sign of the weights.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._results.binned import Binned
from energypeak.zfit_models._binned_shape import BinnedShape
from energypeak.zfit_models._kernels import Kernel
from energypeak.zfit_models._shape import STEP, Shape

_SMOOTHING_BINS = 3.0
_PRIOR_ENTRIES = 10.0  # pulls s toward the window's mean where entries are few
FLOOR = 1e-9  # in effective entries; keeps the logarithm finite where a model vanishes


def weight_scale(data: Binned) -> Array:
    """s in each bin (row, bin). It is smoothed, since a bin's own Σw²/Σw is correlated with its content."""
    index = np.arange(data.values.shape[1])
    kernel = np.exp(-0.5 * ((index[:, None] - index) / _SMOOTHING_BINS) ** 2)
    total = np.abs(data.values).sum(axis=1, keepdims=True)
    variance = data.variances.sum(axis=1, keepdims=True)
    mean = np.divide(variance, total, out=np.ones_like(total), where=(total > 0) & (variance > 0))
    prior = _PRIOR_ENTRIES * mean
    nearby_variance = data.variances @ kernel + prior * mean
    nearby_total = np.maximum(data.values @ kernel, 0) + prior
    scale: Array = nearby_variance / nearby_total
    return scale


def saturated(xp: Any, counts: Numeric) -> Numeric:
    """What makes the loss of a perfect fit zero."""
    return xp.sum(counts * (xp.log(xp.maximum(counts, FLOOR)) - 1), axis=-1)


def half_deviance(xp: Any, counts: Numeric, mean: Numeric, constant: Numeric) -> Numeric:
    """Poisson's −log likelihood, with `constant` from `saturated`. Twice this is distributed as a χ²."""
    return xp.sum(mean - counts * xp.log(mean), axis=-1) + constant


@dataclass(frozen=True)
class Parameter:
    """A fitted number. The minimiser moves its *coordinate*, which is its logarithm if it is `logarithmic`.

    The limits are on the coordinate.
    """

    name: str
    low: float
    high: float
    logarithmic: bool = False


@dataclass(frozen=True, eq=False)
class Term:
    """A term is a shape ⊗ a kernel, times its entries in the window.

    `entries` and each argument is a parameter's name, or a fixed number. A shape of several decays names them.
    """

    label: str
    shape: Shape
    entries: str | float
    arguments: tuple[str | float, ...]
    kernel: Kernel | None = None
    decays: tuple[str, ...] = ()
    sample: Array | None = None  # (bin,): the effective entries that its shape was taken from, if it was

    @cached_property
    def free(self) -> dict[int, str]:
        """The arguments that are fitted, by their position."""
        return {at: name for at, name in enumerate(self.arguments) if isinstance(name, str)}


@dataclass(frozen=True, eq=False)
class Channel:
    """A channel is one histogram's bins, and the terms that add up to its contents."""

    edges: Array  # GeV
    terms: tuple[Term, ...]

    @cached_property
    def binned(self) -> dict[Term, BinnedShape]:
        return {term: BinnedShape(term.shape, term.kernel, self.edges) for term in self.terms}

    @cached_property
    def fixed_shares(self) -> dict[Term, Array]:
        """Of the terms whose shape is not fitted."""
        shares = {}
        for term in self.terms:
            if not term.free:
                values = [np.array([[argument]]) for argument in term.arguments]
                shares[term] = self.binned[term].shares(np, values)
        return shares


@dataclass(frozen=True, eq=False)
class Constraint:
    """A constraint is a Gaussian measurement of Σ coefficient × coordinate.

    It has one value and error, or one of each for every row. An infinite error is no constraint.
    With a `function`, it is of function(xp, *values of those parameters) instead. A `bound` only keeps the fit in a
    region, and adds no degree of freedom.
    """

    coefficients: Mapping[str, float]
    value: Array | float
    error: Array | float
    function: Callable[..., Numeric] | None = None
    bound: bool = False

    def predicted(self, xp: Any, values: Mapping[str, Numeric], logarithmic: Mapping[str, bool]) -> Numeric:
        if self.function:
            return self.function(xp, *(values[name] for name in self.coefficients))
        terms = []
        for name, factor in self.coefficients.items():
            coordinate = xp.log(values[name]) if logarithmic.get(name) else values[name]
            terms.append(coordinate if factor == 1 else factor * coordinate)
        return sum(terms[1:], terms[0])


@dataclass(frozen=True, eq=False)
class Model:
    """A model is the expected contents of its channels, as a function of its parameters' coordinates."""

    parameters: tuple[Parameter, ...]
    channels: tuple[Channel, ...]

    @cached_property
    def index(self) -> dict[str, int]:
        return {parameter.name: position for position, parameter in enumerate(self.parameters)}

    @cached_property
    def limits(self) -> Array:
        """(low or high, coordinate)."""
        return np.array([(parameter.low, parameter.high) for parameter in self.parameters]).T

    @cached_property
    def logarithmic(self) -> Array:
        return np.array([parameter.logarithmic for parameter in self.parameters], dtype=bool)

    def values(self, coordinates: Array) -> Array:
        values = coordinates.copy()
        values[..., self.logarithmic] = np.exp(coordinates[..., self.logarithmic])
        return values

    def argument(self, values: Array, name: str | float) -> Array:
        """(rows, 1), or (1, 1) for a fixed number, so that fixed shapes are computed once for all rows."""
        return values[:, self.index[name], None] if isinstance(name, str) else np.array([[name]])

    def expected(self, coordinates: Array) -> tuple[Array, Array]:
        """The bin contents (row, bin) of all channels end to end, and their derivatives (coordinate, row, bin)."""
        stack = self.stacked(coordinates).transpose(1, 0, 2)
        return stack[-1], stack[:-1]

    def stacked(self, coordinates: Array) -> Array:
        """(row, ·, bin): the derivative of the contents by each coordinate, and last the contents themselves."""
        values = self.values(coordinates)
        stacks = [self._stacked(channel, values) for channel in self.channels]
        return np.concatenate(stacks, axis=2) if len(stacks) > 1 else stacks[0]

    def _stacked(self, channel: Channel, values: Array) -> Array:
        """Contents and derivatives are all sums of the terms' unnormalised curves.

        So one small matrix a row normalises, scales and adds them, in a single pass over the bins.
        """
        bins = len(channel.edges) - 1
        of_terms = [self._curves(channel, term, values) for term in channel.terms]
        curves = np.empty((sum(map(len, of_terms)), len(values), bins))
        for at, curve in enumerate(chain.from_iterable(of_terms)):
            curves[at] = curve
        totals = (curves.reshape(-1, bins) @ np.ones(bins)).reshape(curves.shape[:2])

        mixing = np.zeros((len(values), len(self.parameters) + 1, len(curves)))  # (row, result, curve)
        first = 0  # a term's contents, which its derivatives follow
        for term, own in zip(channel.terms, of_terms, strict=True):
            inverse_total = 1 / totals[first]
            height = self.argument(values, term.entries)[:, 0] * inverse_total
            mixing[:, -1, first] = height
            if isinstance(term.entries, str):
                mixing[:, self.index[term.entries], first] += inverse_total
            for at, name in enumerate(term.free.values(), first + 1):
                mixing[:, self.index[name], at] = height
                # The term's entries stay as they are, so what its shape gains in all is taken off again.
                mixing[:, self.index[name], first] -= height * (totals[at] * inverse_total)
            first += len(own)
        stack: Array = mixing @ curves.transpose(1, 0, 2)
        return stack

    def _curves(self, channel: Channel, term: Term, values: Array) -> list[Array]:
        """A term's contents, not normalised, then their derivative by each free argument."""
        if not term.free:
            return [channel.fixed_shares[term]]
        decays = channel.binned[term].derivatives(self._arguments(values, term))
        by_decay = [[contents, *(slopes[at] for at in term.free)] for contents, slopes in decays]
        return [sum(others, first) for first, *others in zip(*by_decay, strict=True)]

    def components(self, channel: Channel, coordinates: Array, edges: Array | None = None) -> dict[str, Array]:
        """The entries (row, bin) of each term and decay: in the channel's bins, or in others that span the same."""
        values = self.values(coordinates)
        found: dict[str, Array] = {}
        for term in channel.terms:
            binned = channel.binned[term] if edges is None else BinnedShape(term.shape, term.kernel, edges)
            parts = [np.atleast_2d(part) for part in binned.contents(np, self._arguments(values, term))]
            total = np.sum(parts, axis=0).sum(axis=1, keepdims=True)
            factor = self.argument(values, term.entries) / total
            labels = term.decays or (term.label,)
            found |= {label: part * factor for label, part in zip(labels, parts, strict=True)}
        return found

    def sample_variance(self, coordinates: Array) -> Array:
        """The variance (row, bin) of the expected contents, from the finite samples that shapes were taken from."""
        variances = []
        for channel in self.channels:
            variance = np.zeros((len(coordinates), len(channel.edges) - 1))
            for term in channel.terms:
                if term.sample is not None:
                    parts = self.components(replace(channel, terms=(term,)), coordinates)
                    variance += np.sum(list(parts.values()), axis=0) ** 2 / np.maximum(term.sample, 1.0)
            variances.append(variance)
        return np.hstack(variances)

    def _arguments(self, values: Array, term: Term) -> list[Array]:
        return [self.argument(values, name) for name in term.arguments]


class Likelihood:
    """A likelihood is a model, data for each of its channels, and constraints. Each row of the data is one fit."""

    def __init__(self, model: Model, data: Sequence[Binned], constraints: Sequence[Constraint] = ()) -> None:
        self.model = model
        self.data = data
        self.constraints = constraints
        self.scale = np.hstack([weight_scale(channel) for channel in data])
        self.counts = np.hstack([channel.values for channel in data]) / self.scale
        self.rows = len(self.counts)
        self._saturated = saturated(np, self.counts)

        self._matrix = np.zeros((len(constraints), len(model.parameters)))
        self._measured = np.zeros((self.rows, len(constraints)))
        errors = np.zeros((self.rows, len(constraints)))
        for at, constraint in enumerate(constraints):
            self._matrix[at] = [constraint.coefficients.get(name, 0.0) for name in model.index]
            self._measured[:, at] = constraint.value
            errors[:, at] = constraint.error
        self._precision = errors**-2.0

    def __call__(self, coordinates: Array, rows: Array) -> tuple[Array, Array, Array]:
        """Half the deviance at each point, against that point's row of data; its gradient; the Fisher information."""
        stack = self.model.stacked(coordinates)
        scale = self.scale[rows]
        counts = self.counts[rows]
        mean = np.maximum(stack[:, -1] / scale, FLOOR)
        loss = half_deviance(np, counts, mean, self._saturated[rows])
        # With the residuals in place of the contents, one product gives both the information and the gradient.
        stack[:, -1] = (mean - counts) * scale
        over_variance = np.einsum("rpb,rb->rpb", stack[:, :-1], 1 / (mean * scale**2))
        products = over_variance @ stack.transpose(0, 2, 1)
        gradient = products[:, :, -1]
        information = products[:, :, :-1]
        if self.constraints:
            offsets, slopes = self._offsets(coordinates, rows)
            weighted = slopes.swapaxes(-1, -2) * self._precision[rows, None, :]
            loss += self._chi2(offsets, rows) / 2
            gradient += (weighted @ offsets[:, :, None])[:, :, 0]
            information += weighted @ slopes
        return loss, gradient, information

    def constraint_chi2(self, coordinates: Array, rows: Array) -> Array:
        offsets, _ = self._offsets(coordinates, rows)
        return self._chi2(offsets, rows)

    def _chi2(self, offsets: Array, rows: Array) -> Array:
        chi2: Array = (offsets**2 * self._precision[rows]).sum(axis=1)
        return chi2

    def active_constraints(self, row: int) -> int:
        """How many add a degree of freedom."""
        bounds = sum(constraint.bound for constraint in self.constraints)
        return int(np.count_nonzero(self._precision[row])) - bounds

    def _offsets(self, coordinates: Array, rows: Array) -> tuple[Array, Array]:
        """Each constraint's prediction less its measurement, and the derivatives (…, constraint, coordinate)."""
        predicted = coordinates @ self._matrix.T
        slopes = self._matrix
        for at, constraint in enumerate(self.constraints):
            if constraint.function:
                steps = 1j * STEP * np.eye(coordinates.shape[1])[:, None, :]
                values = self.model.values(coordinates + steps)  # (step, row, parameter)
                arguments = [values[..., self.model.index[name]] for name in constraint.coefficients]
                stepped = constraint.function(np, *arguments)
                slopes = np.broadcast_to(slopes, (len(coordinates), *self._matrix.shape)).copy()
                predicted[:, at] = stepped[0].real
                slopes[:, at] = stepped.imag.T / STEP
        return predicted - self._measured[rows], slopes
