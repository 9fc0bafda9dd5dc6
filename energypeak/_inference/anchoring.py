"""A kernel depends on the masses. Here it is made near the fitted ones, with its slopes, for the likelihood."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.best_fit import BestFit
from energypeak._inference.cascade_fit import fit_cascade, mass_space
from energypeak._inference.fit_setup import FitSetup
from energypeak._inference.mass_space import SPLITTING, Order
from energypeak._inference.peak_fit import fit_peaks
from energypeak._physics.solving import solve
from energypeak._results.binned import Binned
from energypeak.zfit_models._kernels import Kernel, KernelSource, MovingKernel, Trial
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._shape import Formula

_STEP = 0.06  # to a neighbour, in the logarithm of a rest-frame parameter
_SPREAD_STEP = 0.2
_SETTLED = 0.05  # a fit this near its anchor needs no new slopes
_ROUNDS = 6
_HOPELESS_CHI2 = 100.0
_LOG_X = np.linspace(-3, 3, 301)


def log_spread(boosts: Formula, values: Sequence[float]) -> float:
    """The mean of log²(E/E*) under F."""
    x = np.exp(_LOG_X)
    return float(np.average(_LOG_X**2, weights=x * boosts.density(np, x, 1.0, *values)))


@dataclass(frozen=True)
class SignalPoint:
    """The values of a fitted signal's shape: first its rest-frame parameters, then those of the boosts."""

    setup: FitSetup
    names: tuple[str, ...]
    values: tuple[float, ...]
    boosts: Formula

    @classmethod
    def of(cls, setup: FitSetup, fit: BestFit) -> "SignalPoint":
        term = fit.likelihood.model.channels[0].terms[0]
        values = tuple(float(fit.likelihood.model.argument(fit.values, name)[0, 0]) for name in term.arguments)
        boosts = term.shape.boosts if isinstance(term.shape, LabSpectrum) else term.shape
        assert isinstance(boosts, Formula)
        return cls(setup, term.shape.parameters, values, boosts)

    @property
    def size(self) -> int:
        return len(self.values) - len(self.boosts.parameters) + 1

    def trial(self, *, rough: bool = False) -> Trial | None:
        """None if no masses give these values."""
        chain, rest = self.setup.chain, np.array(self.values[: self.size])
        with np.errstate(all="ignore"):
            if self.setup.settings.whole_chain:
                space = mass_space(chain)
                masses, physical = space.masses(np, *rest), 0 < space.coordinates(*rest)[SPLITTING] <= 1 + 1e-9
            else:
                solved = solve("known", np.array([[*rest, np.nan]]), np.zeros((1, 2, 2)), chain)
                found = dict(zip(solved.particles, solved.values[0], strict=True)) | chain.known
                masses, physical = [found[name] for name in chain.particles], solved.physical[0]
        spread = log_spread(self.boosts, self.values[self.size :])
        return Trial(tuple(map(float, masses)), spread, rough) if physical else None

    def moved(self, at: int, step: float) -> "SignalPoint":
        """By a step in one fitted coordinate."""
        logarithmic = at < self.size or self.names[at] in self.boosts.logarithmic
        value = self.values[at] * np.exp(step) if logarithmic else self.values[at] + step
        return replace(self, values=(*self.values[:at], value, *self.values[at + 1 :]))


def _neighbours(point: SignalPoint, trial: Trial, source: KernelSource) -> Iterator[tuple[Kernel, Mapping[str, float]]]:
    for at, name in enumerate(point.names[: point.size]):
        steps = (sign * _STEP / 2**halved for halved in range(4) for sign in (1, -1))
        for step in steps:
            if near := point.moved(at, step).trial(rough=True):
                yield source(near), {name: 1 / step}
                break
    # The boosts' parameters reach the kernel only through their spread.
    spreads = {
        name: point.moved(at, 1e-5).values[point.size :] for at, name in enumerate(point.names) if at >= point.size
    }
    rates = {
        name: np.log(log_spread(point.boosts, values) / trial.log_spread) / 1e-5 for name, values in spreads.items()
    }
    wider = replace(trial, log_spread=trial.log_spread * np.exp(_SPREAD_STEP))
    yield source(wider), {name: rate / _SPREAD_STEP for name, rate in rates.items()}


def _kernel_at(point: SignalPoint, source: KernelSource, *, slopes: bool) -> MovingKernel | None:
    if not (trial := point.trial(rough=True)):
        return None
    baseline = source(trial)
    return MovingKernel(baseline, point.values, baseline, tuple(_neighbours(point, trial, source)) if slopes else ())


def with_kernels(setup: FitSetup, data: list[Binned], edge: tuple[Array, Array], source: KernelSource) -> FitSetup:
    """For each order of the peaks, follow the fit until it stays near the point where its kernel was made."""
    whole = setup.settings.whole_chain
    orders: Sequence[Order] = mass_space(setup.chain).orders if whole else (None,)

    def fit(order: Order, kernel: MovingKernel | None) -> BestFit:
        trial = setup.with_signal(kernels={order: kernel} if kernel else {})
        if whole:
            return fit_cascade(trial, data, setup.constraints(), edge, order)
        return fit_peaks(trial, data, setup.constraints(), thorough=False)

    kernels, fits = {}, {}
    for order in orders:
        plain = fit(order, None)
        if np.isfinite(plain.minimum.loss[0]) and (
            kernel := _kernel_at(SignalPoint.of(setup, plain), source, slopes=False)
        ):
            kernels[order], fits[order] = kernel, fit(order, kernel)
    least = min((found.minimum.loss[0] for found in fits.values()), default=0.0)
    for order, found in fits.items():
        if 2 * (found.minimum.loss[0] - least) < _HOPELESS_CHI2:
            kernels[order] = _settled(SignalPoint.of(setup, found), source, partial(fit, order)) or kernels[order]
    return setup.with_signal(kernels=kernels)


def _settled(point: SignalPoint, source: KernelSource, fit: Callable[[MovingKernel], BestFit]) -> MovingKernel | None:
    kernel = None
    for _ in range(_ROUNDS):
        if not (latest := _kernel_at(point, source, slopes=True)):
            return kernel
        kernel, anchor, point = latest, point, SignalPoint.of(point.setup, fit(latest))
        if np.abs(np.log(np.divide(point.values[: point.size], anchor.values[: point.size]))).max() < _SETTLED:
            break
    trial = point.trial()
    return replace(kernel, kernel=source(trial), anchor=point.values) if kernel and trial else kernel
