"""A quantity as it is quoted: with the parts of its error, and with its systematic error beside it or in its limit."""

import math
from typing import TypeVar

from energypeak._inference.errors.budget import Budget
from energypeak._results.values import Mass, Value
from energypeak._thresholds import CHI2_95

Quoted = TypeVar("Quoted", bound=Value)

_SIGMAS_95 = math.sqrt(CHI2_95)


def quoted(quantity: Quoted, name: str, budget: Budget) -> Quoted:
    """`name` is its key among a fit's quantities."""
    if quantity.error:
        parts = {part: share * quantity.error for part, share in budget.shares.get(name, {}).items()}
        quantity = quantity.model_copy(update={"error_parts": parts})
    if budget.systematics and name in budget.systematics.totals:
        quantity = quantity.model_copy(update={"systematic": budget.systematics.totals[name].systematic})
    return quantity


def with_wider_limits(mass: Mass) -> Mass:
    """The gap between a limit's two levels is its statistical error, to which the systematic one adds in quadrature."""
    if mass.value is not None or not mass.systematic:
        return mass
    narrow = []
    wide = []
    for sign, near, far in zip((-1, 1), mass.interval, mass.interval_95, strict=True):
        statistical = 0.0 if near is None or far is None else abs(far - near) / (_SIGMAS_95 - 1)
        growth = sign * (math.hypot(statistical, mass.systematic) - statistical)
        narrow.append(_moved(near, growth))
        wide.append(_moved(far, _SIGMAS_95 * growth))
    return mass.model_copy(update={"interval": tuple(narrow), "interval_95": tuple(wide)})


def _moved(end: float | None, shift: float) -> float | None:
    """An end that moves past zero is open."""
    return end + shift if end and end + shift > 0 else None
