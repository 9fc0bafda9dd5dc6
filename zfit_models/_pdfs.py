"""The shapes as zfit PDFs. Each has a registered integral, so binned fits do not integrate bin by bin."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from energypeak._arrays import Numeric
from energypeak.zfit_models import _shapes
from energypeak.zfit_models._import_zfit import zfit, znp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANELS = 24
# A composite Gauss–Legendre rule on [0, 1].
_FRACTIONS = ((np.arange(_PANELS)[:, None] + (_NODES + 1) / 2) / _PANELS).ravel()
_SHARES = np.tile(_WEIGHTS / (2 * _PANELS), _PANELS)
_ENERGY_RANGE = (1e-6, 1e7)  # stands for 0 and ∞ on a logarithmic axis


class _EnergyPDF(zfit.pdf.BasePDF):  # type: ignore[misc]
    _N_OBS = 1
    _shape: ClassVar[Callable[..., Numeric]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        anywhere = zfit.Space(axes=0, limits=(zfit.Space.ANY_LOWER, zfit.Space.ANY_UPPER))
        cls.register_analytic_integral(func=_integral, limits=anywhere)  # zfit does not inherit it

    def _density(self, energy: Numeric, params: Any) -> Numeric:
        return type(self)._shape(znp, energy, *(znp.asarray(value) for value in params.values()))

    @zfit.supports()  # type: ignore[untyped-decorator]
    def _unnormalized_pdf(self, x: Any, params: Any) -> Numeric:
        return self._density(znp.maximum(x[0], _ENERGY_RANGE[0]), params)

    def _area(self, low: Numeric, high: Numeric, params: Any) -> Numeric:
        """Quadrature in log E, where all these shapes are smooth."""
        low, high = (znp.log(znp.clip(limit, *_ENERGY_RANGE)) for limit in (low, high))
        energy = znp.exp(low + (high - low) * _FRACTIONS)
        return (high - low) * znp.sum(self._density(energy, params) * energy * _SHARES)


def _integral(limits: Any, params: Any, model: _EnergyPDF) -> Numeric:
    low, high = (znp.reshape(limit, ()) for limit in limits.v1.limits)
    return model._area(low, high, params)


class EnergyPeak(_EnergyPDF):
    """exp[−(w/2)(E/peak + peak/E)]: the spectrum of a massless particle from a two-body decay."""

    _shape = _shapes.peak

    def __init__(
        self,
        peak: Any,
        w: Any,
        obs: Any,
        *,
        extended: Any = None,
        norm: Any = None,
        name: str = "EnergyPeak",
        label: str | None = None,
    ) -> None:
        super().__init__(obs=obs, params={"peak": peak, "w": w}, extended=extended, norm=norm, name=name, label=label)


class LogGaussian(_EnergyPDF):
    """exp[−log²(E/peak) / 2σ²], as a density in E: CMS's Gaussian in log E with entries weighted by 1/E."""

    _shape = _shapes.log_gaussian

    def __init__(
        self,
        peak: Any,
        sigma: Any,
        obs: Any,
        *,
        extended: Any = None,
        norm: Any = None,
        name: str = "LogGaussian",
        label: str | None = None,
    ) -> None:
        super().__init__(
            obs=obs, params={"peak": peak, "sigma": sigma}, extended=extended, norm=norm, name=name, label=label
        )


class FallingTail(_EnergyPDF):
    """exp(−t E): the upper tail of a peak that lies below the window."""

    _shape = _shapes.falling_tail

    def __init__(
        self,
        t: Any,
        obs: Any,
        *,
        extended: Any = None,
        norm: Any = None,
        name: str = "FallingTail",
        label: str | None = None,
    ) -> None:
        super().__init__(obs=obs, params={"t": t}, extended=extended, norm=norm, name=name, label=label)


class RisingTail(_EnergyPDF):
    """exp(−t/E): the lower tail of a peak that lies above the window."""

    _shape = _shapes.rising_tail

    def __init__(
        self,
        t: Any,
        obs: Any,
        *,
        extended: Any = None,
        norm: Any = None,
        name: str = "RisingTail",
        label: str | None = None,
    ) -> None:
        super().__init__(obs=obs, params={"t": t}, extended=extended, norm=norm, name=name, label=label)


class ExpSqrt(_EnergyPDF):
    """exp(−b √E): the background."""

    _shape = _shapes.exp_sqrt

    def __init__(
        self,
        b: Any,
        obs: Any,
        *,
        extended: Any = None,
        norm: Any = None,
        name: str = "ExpSqrt",
        label: str | None = None,
    ) -> None:
        super().__init__(obs=obs, params={"b": b}, extended=extended, norm=norm, name=name, label=label)


class Cascade(_EnergyPDF):
    """The energies of both visible particles of C → B b → A a b, in equal numbers.

    `first_peak` and `second_peak` are the rest-frame energies of b and a, and `ratio` is m_C / m_B.
    `w` and `n` (above 0) describe the boosts of C: the width of the peaks and the weight of their tails.
    """

    _acceptance: _shapes.Acceptance | None = None

    def __init__(
        self,
        first_peak: Any,
        second_peak: Any,
        ratio: Any,
        w: Any,
        n: Any,
        obs: Any,
        *,
        extended: Any = None,
        norm: Any = None,
        name: str = "Cascade",
        label: str | None = None,
    ) -> None:
        params = {"first_peak": first_peak, "second_peak": second_peak, "ratio": ratio, "w": w, "n": n}
        super().__init__(obs=obs, params=params, extended=extended, norm=norm, name=name, label=label)

    def _density(self, energy: Numeric, params: Any) -> Numeric:
        return _shapes.cascade(znp, energy, *map(znp.asarray, params.values()), acceptance=self._acceptance)
