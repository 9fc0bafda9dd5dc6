"""A description of one fit for zfit. It holds plain data, so it can be made without loading zfit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from energypeak._arrays import Numeric
from energypeak.zfit_models._likelihood import Likelihood


@dataclass(frozen=True)
class Free:
    """A parameter that the minimiser moves."""

    value: float
    low: float
    high: float
    step: float


@dataclass(frozen=True)
class Derived:
    """function(xp, *values of the free parameters)."""

    function: Callable[..., Numeric]
    of: tuple[str, ...]


@dataclass(frozen=True)
class Part:
    """One fit of a single spectrum. A parameter of its likelihood is free under its own name, or is in `links`."""

    likelihood: Likelihood
    free: Mapping[str, Free]
    links: Mapping[str, str | Derived] = field(default_factory=dict)
    masses: Mapping[str, Derived] = field(default_factory=dict)
    standard_normal: tuple[str, ...] = ()  # free parameters that are constrained to 0 ± 1
