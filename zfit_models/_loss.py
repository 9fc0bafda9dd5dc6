"""The likelihood of `_likelihood`, as a zfit loss over zfit's binned PDFs and data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._results.binned import Binned
from energypeak.zfit_models._binned_shape import BinnedShape
from energypeak.zfit_models._import_zfit import tf, zfit, znp
from energypeak.zfit_models._likelihood import FLOOR, half_deviance, saturated, weight_scale


class FoldedPDF(zfit.pdf.BaseBinnedPDF):  # type: ignore[misc]
    """A shape ⊗ a kernel, in the bins of its space."""

    def __init__(self, binned: BinnedShape, arguments: Sequence[Any], obs: Any, *, extended: Any, name: str) -> None:
        params = dict(zip(binned.shape.parameters, arguments, strict=True))
        super().__init__(obs=obs, params=params, extended=extended, name=name, label=name)
        self._binned = binned
        fixed = not any(isinstance(item, zfit.interface.ZfitParameter) for item in arguments)
        self._fixed = binned.shares(np, [np.array(item) for item in arguments]) if fixed else None

    def _shares(self) -> Numeric:
        if self._fixed is not None:
            return znp.asarray(self._fixed)
        return self._binned.shares(znp, [self.params[name].value() for name in self._binned.shape.parameters])

    @zfit.supports(norm="space")  # type: ignore[untyped-decorator]
    def _rel_counts(self, x: Any, norm: Any = None) -> Numeric:
        return self._shares()

    @zfit.supports(norm="space")  # type: ignore[untyped-decorator]
    def _counts(self, x: Any, norm: Any = None) -> Numeric:
        return self._expected()

    def _expected(self) -> Numeric:
        return self.get_yield().value() * self._shares()


class FoldedSum(zfit.pdf.BinnedSumPDF):  # type: ignore[misc]
    """The terms of one histogram."""

    def _expected(self) -> Numeric:
        return tf.add_n([pdf._expected() for pdf in self.pdfs])


class WeightedBinnedNLL(zfit.loss.ExtendedBinnedNLL):  # type: ignore[misc]
    """zfit's extended binned likelihood, up to a constant, but right on weighted histograms too.

    It can be added to another likelihood of any kind. To one that is not binned, put it on the left.
    """

    def __init__(self, model: Any, data: Any, constraints: Any = None, options: Any = None) -> None:
        # It is a deviance, so there is no large constant to take off.
        super().__init__(model, data, constraints, {"subtr_const": False, **(options or {})})
        self._scales = [_scale_of(histogram) for histogram in self.data]

    def _loss_func(self, model: Any, data: Any, fit_range: Any, constraints: Any, log_offset: Any) -> Numeric:
        terms = [znp.reshape(constraint.value(), ()) for constraint in constraints or ()]
        for pdf, histogram, scale in zip(model, data, self._scales, strict=True):
            counts = znp.reshape(histogram.values(), (-1,)) / scale
            # Outside a graph, the checks of spaces in zfit's `counts` take twice as long as the model itself.
            expected = pdf._expected() if isinstance(pdf, FoldedPDF | FoldedSum) else pdf.counts(histogram)
            mean = znp.maximum(znp.reshape(expected, (-1,)) / scale, FLOOR)
            terms.append(half_deviance(znp, counts, mean, saturated(znp, counts)))
        return sum(terms[1:], terms[0])

    def _hessian(self, params: Any, hessian: Any, numgrad: Any) -> Numeric:
        """Exact, and row by row, which needs no graph. Differences fail in the long, thin valley of a cascade."""
        params = list(params)
        with tf.GradientTape(persistent=True) as outer:
            with tf.GradientTape() as inner:
                value = self._loss_func(self.model, self.data, None, self.constraints, False)
            slopes = inner.gradient(value, params, unconnected_gradients="zero")
        matrix = znp.stack([znp.stack(outer.gradient(slope, params, unconnected_gradients="zero")) for slope in slopes])
        return znp.diag(matrix) if hessian == "diag" else matrix

    def __add__(self, other: Any) -> "WeightedBinnedNLL":
        if isinstance(other, zfit.loss.ExtendedBinnedNLL):
            return type(self)(self.model + other.model, self.data + other.data, self.constraints + other.constraints)
        if not isinstance(other, zfit.interface.ZfitLoss):
            return NotImplemented
        factor = self.errordef / other.errordef
        term = zfit.constraint.SimpleConstraint(lambda: factor * other.value(), list(other.get_params(floating=None)))
        return type(self)(self.model, self.data, [*self.constraints, term])

    __radd__ = __add__


def _scale_of(data: Any) -> Array:
    values, variances = np.ravel(data.values()), data.variances()
    if variances is None:
        return np.ones(len(values))
    scale: Array = weight_scale(Binned(np.arange(len(values) + 1.0), values[None], np.ravel(variances)[None]))[0]
    return scale
