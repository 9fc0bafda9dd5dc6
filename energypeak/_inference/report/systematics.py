"""A result, with its systematic errors put in: beside each value, and inside each limit."""

import math
from collections.abc import Iterator

from energypeak._inference.fits.estimates import CHI2_95
from energypeak._inference.report.result import Quantity
from energypeak._results.error_table import leading_keys, quantities_of, source_rows
from energypeak._results.names import label, listed
from energypeak._results.result import Result, SystematicErrors
from energypeak._results.values import Mass

_SIGMAS_95 = math.sqrt(CHI2_95)
_MOST_NAMED = 6
_NOISY = 0.7  # the shifts' noise, over the systematic error
_MINOR = 0.3  # of the statistical error; a smaller one hardly adds to the total


def with_systematics(result: Result, errors: SystematicErrors) -> Result:
    def marked(item: Quantity, name: str) -> Quantity:
        return item.model_copy(update={"systematic": errors.totals[name].systematic}) if name in errors.totals else item

    update = {
        "systematics": errors,
        "peaks": {name: marked(peak, f"peak_{name}") for name, peak in result.peaks.items()},
        "masses": {name: _with_wider_limits(marked(mass, name)) for name, mass in result.masses.items()},
        "edge": result.edge and marked(result.edge, "edge"),
    }
    result = result.model_copy(update=update)
    return result.model_copy(update={"warnings": [*result.warnings, *_warnings(result, errors)]})


def _with_wider_limits(mass: Mass) -> Mass:
    """The gap between a limit's two levels is its statistical error, to which the systematic one adds in quadrature."""
    if mass.value is not None or not (systematic := mass.systematic):
        return mass
    narrow, wide = [], []
    for sign, near, far in zip((-1, 1), mass.interval, mass.interval_95, strict=True):
        statistical = abs(far - near) / (_SIGMAS_95 - 1) if near is not None and far is not None else 0.0
        growth = sign * (math.hypot(statistical, systematic) - statistical)
        narrow.append(near + growth if near and near + growth > 0 else None)
        wide.append(far + _SIGMAS_95 * growth if far and far + _SIGMAS_95 * growth > 0 else None)
    return mass.model_copy(update={"interval": tuple(narrow), "interval_95": tuple(wide)})


def _warnings(result: Result, errors: SystematicErrors) -> Iterator[str]:
    quoted = [
        name
        for name, item in quantities_of(result).items()
        if name in errors.totals and (item.value is not None or any(getattr(item, "interval_95", ())))
    ]
    lost = [
        label(source, result.settings)
        for source, shifts in errors.sources.items()
        if any(shifts[name].error is None for name in quoted)
    ]
    if lost:
        named = [*lost[:_MOST_NAMED], *([f"{len(lost) - _MOST_NAMED} more"] if len(lost) > _MOST_NAMED else [])]
        yield (
            f"Under {listed(named)} the fit failed or lost its limit, so some systematic errors are unknown and in no "
            "limit. Simulate more events, or check those variations."
        )
    for name in leading_keys(result)[:1]:
        noise = math.hypot(*(row.entries[name].noise or 0 for row in source_rows(result, [name])))
        total = errors.totals[name]
        if noise > _NOISY * max(total.systematic or 0, _MINOR * (total.statistical or 0)):
            yield (
                "The systematic shifts are no larger than their own statistical noise, so their total says little "
                "about those sources. Measure them on more simulated events."
            )
