"""A kernel depends on the masses and the boosts. The likelihood holds its first-order expansion near the fitted ones.

The expansion point follows the fit: the kernel is made at the fitted point, the fit is repeated, and so on until it
stays near that point.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from energypeak._arrays import Array
from energypeak._inference.models.mass_space import Order
from energypeak._inference.models.spectrum import Measured, SpectrumModel
from energypeak._inference.numerics.minimum import Minimum
from energypeak.zfit_models._kernels import Kernel, KernelSource, MovingKernel, Trial
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._shape import Formula

_STEP = 0.15  # to a neighbour, in logarithms; a shorter one would mostly measure the kernels' own noise
_MOST_HALVINGS = 3  # of that step, to stay among physical masses
_SETTLED = 0.05  # in logarithms; a fit this near its expansion point needs no new slopes
_MOST_ROUNDS = 6
_HOPELESS_CHI2 = 100.0  # an order of the peaks that is this much worse keeps its first, rough kernel
_LOG_RATIOS = np.linspace(-3, 3, 301)


def log_spread(boosts: Formula, values: Array) -> float:
    """The mean of log²(E/E*) under the boosts' profile F."""
    ratios = np.exp(_LOG_RATIOS)
    return float(np.average(_LOG_RATIOS**2, weights=ratios * boosts.density(np, ratios, 1.0, *values)))


@dataclass(frozen=True)
class SignalPoint:
    """The parameters of a fitted signal's shape: first those of the rest frame, then those of the boosts."""

    model: SpectrumModel
    names: tuple[str, ...]
    values: Array
    boosts: Formula
    covariance: Array  # of the fitted coordinates
    entries: float  # effective ones

    @classmethod
    def of(cls, model: SpectrumModel, minimum: Minimum) -> "SignalPoint":
        signal = minimum.model.channels[0].terms[0]
        boosts = signal.shape.boosts if isinstance(signal.shape, LabSpectrum) else signal.shape
        assert isinstance(boosts, Formula)
        columns = [minimum.model.index[str(name)] for name in signal.arguments]
        covariance = np.nan_to_num(minimum.model_covariance[0][np.ix_(columns, columns)])
        entries = float(minimum.likelihood.data[0].effective_entries()[0])
        return cls(model, signal.shape.parameters, minimum.values[0, columns], boosts, covariance, entries)

    @property
    def rest_frame(self) -> Array:
        return self.values[: self._size]

    @property
    def _size(self) -> int:
        return len(self.values) - len(self.boosts.parameters) + 1

    def trial(self, *, rough: bool = False) -> Trial | None:
        """None if no masses give these values."""
        with np.errstate(all="ignore"):
            masses = self.model.masses_at(self.rest_frame)
        if masses is None:
            return None
        return Trial(masses, log_spread(self.boosts, self.values[self._size :]), rough, self.entries)

    def felt_slopes(self) -> Array:
        """The derivatives, by the fitted coordinates, of what a kernel feels of them.

        That is the logarithms of the rest-frame parameters, and of the boosts' spread.
        """
        values = self.values[self._size :]
        is_logarithmic = [name in self.boosts.logarithmic for name in self.names[self._size :]]
        steps = 1e-5 * np.where(is_logarithmic, values, 1.0)
        spreads = np.array([log_spread(self.boosts, values + step) for step in np.diag(steps)])
        of_spread = np.log(spreads / log_spread(self.boosts, values)) / 1e-5
        slopes: Array = block_diag(np.eye(self._size), of_spread)
        return slopes

    def displaced(self, step: Array) -> Trial | None:
        """A rough trial, after a step in what a kernel feels."""
        values = self.values.copy()
        values[: self._size] *= np.exp(step[:-1])
        trial = replace(self, values=values).trial(rough=True)
        return trial and replace(trial, log_spread=trial.log_spread * float(np.exp(step[-1])))


def expansion_trial(model: SpectrumModel, minimum: Minimum) -> Trial | None:
    """The point at which the kernel of this minimum was made, if it has one."""
    kernel = minimum.model.channels[0].terms[0].kernel
    if not isinstance(kernel, MovingKernel):
        return None
    return replace(SignalPoint.of(model, minimum), values=np.array(kernel.expansion_point)).trial()


def with_kernels(model: SpectrumModel, measured: Measured, source: KernelSource | None) -> SpectrumModel:
    """The model with a kernel for each order of its peaks, expanded near that order's own fit."""
    if source is None or not model.total:
        return model
    kernels: dict[Order, MovingKernel] = {}
    for order, plain in _each_order(model, measured, {}).items():
        kernel = _kernel_at(SignalPoint.of(model, plain), source) if np.isfinite(plain.loss[0]) else None
        if kernel:
            kernels[order] = kernel
    minima = {order: found for order, found in _each_order(model, measured, kernels).items() if order in kernels}
    least = min((minimum.loss[0] for minimum in minima.values()), default=0.0)
    for order, minimum in minima.items():
        if 2 * (minimum.loss[0] - least) < _HOPELESS_CHI2:
            kernels[order] = _settled(SignalPoint.of(model, minimum), measured, order, source) or kernels[order]
    return replace(model, kernels=kernels)


def _each_order(
    model: SpectrumModel, measured: Measured, kernels: Mapping[Order, MovingKernel]
) -> dict[Order, Minimum]:
    minima = replace(model, kernels=kernels).minimise_each_order(measured)
    return dict(zip(model.orders, minima, strict=True))


def _minimum(model: SpectrumModel, measured: Measured, order: Order, kernel: MovingKernel) -> Minimum:
    return replace(model, kernels={order: kernel}).minimise(measured, order)


def _kernel_at(point: SignalPoint, source: KernelSource) -> MovingKernel | None:
    """A rough kernel, as yet without slopes."""
    trial = point.trial(rough=True)
    if trial is None:
        return None
    baseline = source(trial)
    return MovingKernel(baseline, tuple(point.values), baseline, ())


def _settled(point: SignalPoint, measured: Measured, order: Order, source: KernelSource) -> MovingKernel | None:
    """The kernel near which the fit stays. Its slopes come from rough kernels, and its centre from a fine one."""
    kernel = None
    for _ in range(_MOST_ROUNDS):
        latest = _kernel_at(point, source)
        if latest is None:
            return kernel
        kernel = replace(latest, neighbours=tuple(_neighbours(point, source)))
        before = point
        point = SignalPoint.of(point.model, _minimum(point.model, measured, order, kernel))
        if np.abs(np.log(point.rest_frame / before.rest_frame)).max() < _SETTLED:
            break
    trial = point.trial()
    if kernel is None or trial is None:
        return kernel
    return replace(kernel, kernel=source(trial), expansion_point=tuple(point.values))


def _neighbours(point: SignalPoint, source: KernelSource) -> Iterator[tuple[Kernel, Mapping[str, float]]]:
    """The kernels one step along each of the fit's principal axes, with the steps that a unit of each parameter makes.

    The flattest axis is stepped both ways. There the kernel's change nearly cancels the shape's, and noise in its
    slope would pass for information.
    """
    felt = point.felt_slopes()
    flattest_first = np.linalg.eigh(np.nan_to_num(felt @ point.covariance @ felt.T))[1].T[::-1]
    taken = []
    for rank, axis in enumerate(flattest_first):
        sides = filter(None, (_physical_step(point, sign * axis) for sign in (1, -1)))
        longest_first = sorted(sides, key=lambda side: -np.linalg.norm(side[0]))
        taken += longest_first[: 2 if rank == 0 else 1]
    if not taken:
        return
    rates = np.linalg.pinv(np.array([step for step, _ in taken]), rtol=0.05).T @ felt
    for (_, trial), rate in zip(taken, rates, strict=True):
        yield source(trial), dict(zip(point.names, rate, strict=True))


def _physical_step(point: SignalPoint, direction: Array) -> tuple[Array, Trial] | None:
    for halvings in range(_MOST_HALVINGS + 1):
        step = direction * _STEP / 2**halvings
        trial = point.displaced(step)
        if trial:
            return step, trial
    return None
