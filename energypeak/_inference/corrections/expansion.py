"""A kernel depends on the masses. Here it is made near the fitted ones, with its slopes, for the likelihood."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from energypeak._arrays import Array
from energypeak._inference.models.chain import fit_cascade, mass_space
from energypeak._inference.models.mass_space import SPLITTING, Order
from energypeak._inference.models.peaks import fit_peaks
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.numerics.minimum import BestFit
from energypeak._physics.solving import solve
from energypeak._results.binned import Binned
from energypeak.zfit_models._kernels import Kernel, KernelSource, MovingKernel, Trial
from energypeak.zfit_models._lab_frame import LabSpectrum
from energypeak.zfit_models._shape import Formula

_STEP = 0.15  # to a neighbour, in logarithms; a shorter one would mostly measure the kernels' own noise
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
    covariance: Array  # of the fitted coordinates
    entries: float

    @classmethod
    def of(cls, setup: FitSetup, fit: BestFit) -> "SignalPoint":
        term = fit.likelihood.model.channels[0].terms[0]
        values = tuple(float(fit.likelihood.model.argument(fit.values, name)[0, 0]) for name in term.arguments)
        boosts = term.shape.boosts if isinstance(term.shape, LabSpectrum) else term.shape
        assert isinstance(boosts, Formula)
        at = [fit.likelihood.model.index[str(name)] for name in term.arguments]
        covariance, entries = fit.model_covariance[0][np.ix_(at, at)], fit.likelihood.data[0].effective_entries()[0]
        return cls(setup, term.shape.parameters, values, boosts, np.nan_to_num(covariance), float(entries))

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
        return Trial(tuple(map(float, masses)), spread, rough, self.entries) if physical else None

    def spread_slopes(self) -> Array:
        """Of log(log_spread), by each fitted coordinate of the boosts."""
        values = np.array(self.values[self.size :])
        steps = 1e-5 * np.where([name in self.boosts.logarithmic for name in self.names[self.size :]], values, 1.0)
        spreads = [log_spread(self.boosts, list(values + step)) for step in np.diag(steps)]
        slopes: Array = np.log(np.divide(spreads, log_spread(self.boosts, list(values)))) / 1e-5
        return slopes

    def displaced(self, step: Array) -> Trial | None:
        """A rough trial, after a step in the logarithms of the rest-frame parameters and of the boosts' spread."""
        rest = np.array(self.values[: self.size]) * np.exp(step[:-1])
        trial = replace(self, values=(*rest, *self.values[self.size :])).trial(rough=True)
        return trial and replace(trial, log_spread=trial.log_spread * float(np.exp(step[-1])))


def _neighbours(point: SignalPoint, source: KernelSource) -> Iterator[tuple[Kernel, Mapping[str, float]]]:
    """Along the fit's principal axes, and both ways along the flattest.

    There the kernel's change nearly cancels the shape's, and noise in its slope would pass for information.
    """
    felt = block_diag(np.eye(point.size), point.spread_slopes())  # the boosts reach a kernel through their spread
    axes = np.linalg.eigh(felt @ point.covariance @ felt.T)[1].T[::-1]
    steps, trials = [], []
    for at, axis in enumerate(axes):
        sides = [found for sign in (1, -1) if (found := _physical_step(point, sign * axis))]
        for step, trial in sorted(sides, key=lambda side: -np.linalg.norm(side[0]))[: 1 if at else 2]:
            steps.append(step)
            trials.append(trial)
    rates = np.linalg.pinv(np.array(steps), rtol=0.05).T @ felt if steps else []
    for trial, rate in zip(trials, rates, strict=True):
        yield source(trial), dict(zip(point.names, rate, strict=True))


def _physical_step(point: SignalPoint, direction: Array) -> tuple[Array, Trial] | None:
    steps = (direction * _STEP / 2**halved for halved in range(4))
    return next(((step, trial) for step in steps if (trial := point.displaced(step))), None)


def _kernel_at(point: SignalPoint, source: KernelSource, *, slopes: bool) -> MovingKernel | None:
    if not (trial := point.trial(rough=True)):
        return None
    baseline = source(trial)
    return MovingKernel(baseline, point.values, baseline, tuple(_neighbours(point, source)) if slopes else ())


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
    return replace(kernel, kernel=source(trial), expansion_point=point.values) if kernel and trial else kernel
