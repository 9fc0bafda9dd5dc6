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
    """One likelihood. A parameter of its likelihood is free under its own name, or is in `links`."""

    likelihood: Likelihood
    free: Mapping[str, Free]
    links: Mapping[str, str | Derived] = field(default_factory=dict)
    masses: Mapping[str, Derived] = field(default_factory=dict)
    standard_normal: tuple[str, ...] = ()  # free parameters that are constrained to 0 ± 1
    histograms: tuple[str, ...] = ()  # the names of its channels, if they are not those that `histogram_name` gives


def histogram_name(fit: str, channel: int) -> str:
    """A fit's first channel is its spectrum, and any others are control regions."""
    if channel == 0:
        return fit
    return f"{fit}_control" if channel == 1 else f"{fit}_control{channel}"
