"""The likelihood of `_likelihood`, as a zfit loss over zfit's binned PDFs and data.

A weighted bin is a scaled Poisson count. zfit's Asimov and sampled data carry no variances from which to find that
scale. So a loss hands its scales on to the losses that are made from it, and a histogram's PDF samples with them.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._results.binned import Binned
from energypeak.zfit_models._binned_shape import BinnedShape
from energypeak.zfit_models._import_zfit import tf, zfit, znp
from energypeak.zfit_models._likelihood import FLOOR, half_deviance, saturated, weight_scale


class _ScaledCounts(zfit.pdf.BaseBinnedPDF):  # type: ignore[misc]
    """A binned PDF whose samples fluctuate as its weighted histogram does."""

    weight_scale: Array  # (bin,)

    def expected(self) -> Numeric:
        """The contents of its bins. Outside a graph, the checks in zfit's `counts` take twice as long as this."""
        raise NotImplementedError

    def sample(self, n: Any = None, limits: Any = None, *, params: Any = None) -> Any:
        with self._check_set_input_params(params=params):
            return super().sample(self._random_total() if n is None else n, limits)

    def create_sampler(self, n: Any = None, limits: Any = None, **keywords: Any) -> Any:
        return super().create_sampler(self._random_total() if n is None else n, limits, **keywords)

    def _random_total(self) -> Numeric:
        expected = self.expected()
        entries = znp.sum(expected / self.weight_scale)
        return znp.sum(expected) * znp.asarray(znp.random.poisson(entries, size=1), dtype=float) / entries

    def _fallback_sample(self, n: Any, limits: Any) -> Numeric:
        """`n` is a sum of weights, as the yield is."""
        if limits != self.space:
            return super()._fallback_sample(n, limits)
        shares = self.rel_counts(limits) / self.weight_scale
        entries = znp.around(znp.asarray(n, dtype=float) * znp.sum(shares))
        counts = zfit.z.random.counts_multinomial(entries, probs=shares / znp.sum(shares), dtype=znp.float64)
        return counts * self.weight_scale


class FoldedPDF(_ScaledCounts):
    """This is one term of a histogram: a shape ⊗ a kernel, in the bins of its space."""

    def __init__(
        self, binned: BinnedShape, arguments: Sequence[Any], obs: Any, *, extended: Any, name: str, scale: Array
    ) -> None:
        params = dict(zip(binned.shape.parameters, arguments, strict=True))
        super().__init__(obs=obs, params=params, extended=extended, name=name, label=name)
        self.weight_scale = scale
        self._binned = binned
        self._fixed_shares = None
        if not any(isinstance(argument, zfit.interface.ZfitParameter) for argument in arguments):
            self._fixed_shares = binned.shares(np, [np.array(argument) for argument in arguments])

    def _shares(self) -> Numeric:
        if self._fixed_shares is not None:
            return znp.asarray(self._fixed_shares)
        values = [self.params[name].value() for name in self._binned.shape.parameters]
        return self._binned.shares(znp, values)

    @zfit.supports(norm="space")  # type: ignore[untyped-decorator]
    def _rel_counts(self, x: Any, norm: Any = None) -> Numeric:
        return self._shares()

    @zfit.supports(norm="space")  # type: ignore[untyped-decorator]
    def _counts(self, x: Any, norm: Any = None) -> Numeric:
        return self.expected()

    def expected(self) -> Numeric:
        return self.get_yield().value() * self._shares()


class FoldedSum(_ScaledCounts, zfit.pdf.BinnedSumPDF):  # type: ignore[misc]
    """This is the sum of the terms of one histogram."""

    def __init__(self, terms: Sequence[FoldedPDF], *, name: str) -> None:
        super().__init__(list(terms), name=name)
        self.weight_scale = terms[0].weight_scale

    def expected(self) -> Numeric:
        return tf.add_n([pdf.expected() for pdf in self.pdfs])


class WeightedBinnedNLL(zfit.loss.ExtendedBinnedNLL):  # type: ignore[misc]
    """This is zfit's extended binned likelihood, up to a constant, but it is right on weighted histograms too.

    It can be added to another likelihood of any kind. To one that is not binned, put it on the left.
    """

    def __init__(self, model: Any, data: Any, constraints: Any = None, options: Any = None) -> None:
        # It is a deviance, so there is no large constant to take off.
        super().__init__(model, data, constraints, {"subtr_const": False, **(options or {})})
        self._scales = [_scale_for(pdf, histogram) for pdf, histogram in zip(self.model, self.data, strict=True)]

    def create_new(self, *arguments: Any, **keywords: Any) -> Self:
        """As zfit's. Data without variances are taken to be weighted as the original data were."""
        new: Self = super().create_new(*arguments, **keywords)
        if _bins(new) == _bins(self):
            new._inherit(self._scales)
        return new

    def _inherit(self, scales: Sequence[Array]) -> None:
        """For the user's own PDFs. Ours know their scales, wherever they stand in a loss."""
        for at, (pdf, histogram) in enumerate(zip(self.model, self.data, strict=True)):
            if not (_has_variances(histogram) or isinstance(pdf, _ScaledCounts)):
                self._scales[at] = scales[at]

    def _loss_func(self, model: Any, data: Any, fit_range: Any, constraints: Any, log_offset: Any) -> Numeric:
        terms = [znp.reshape(constraint.value(), ()) for constraint in constraints or ()]
        for pdf, histogram, scale in zip(model, data, self._scales, strict=True):
            counts = znp.reshape(histogram.values(), (-1,)) / scale
            expected = pdf.expected() if isinstance(pdf, _ScaledCounts) else pdf.counts(histogram)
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
        rows = [znp.stack(outer.gradient(slope, params, unconnected_gradients="zero")) for slope in slopes]
        matrix = znp.stack(rows)
        return znp.diag(matrix) if hessian == "diag" else matrix

    def __add__(self, other: Any) -> Self:
        if isinstance(other, zfit.loss.ExtendedBinnedNLL):
            return self._joined(other, other.model, other.constraints)
        if not isinstance(other, zfit.interface.ZfitLoss):
            return NotImplemented
        factor = self.errordef / other.errordef
        term = zfit.constraint.SimpleConstraint(lambda: factor * other.value(), list(other.get_params(floating=None)))
        return self.create_new(constraints=[*self.constraints, term])

    def __radd__(self, other: Any) -> Self:
        return self.__add__(other)

    def _joined(self, other: Any, pdfs: list[Any], constraints: list[Any]) -> Self:
        """This loss, and the data of another binned one under these PDFs and constraints."""
        both = type(self)(self.model + pdfs, self.data + other.data, self.constraints + constraints)
        count = len(self._scales)
        other_scales = other._scales if isinstance(other, WeightedBinnedNLL) else both._scales[count:]
        both._inherit(self._scales + other_scales)
        return both


def _bins(loss: Any) -> list[Any]:
    return [histogram.space.binning.size for histogram in loss.data]


def _has_variances(histogram: Any) -> bool:
    variances = histogram.variances()
    return variances is not None and bool(np.any(variances))


def _scale_for(pdf: Any, histogram: Any) -> Array:
    values = np.ravel(histogram.values())
    if not _has_variances(histogram):
        return pdf.weight_scale if isinstance(pdf, _ScaledCounts) else np.ones(len(values))
    variances = np.ravel(histogram.variances())
    scale: Array = weight_scale(Binned(np.arange(len(values) + 1.0), values[None], variances[None]))[0]
    return scale
