"""A result with its values behind secret offsets.

A blinded record is built anew from the fields that are named here, so a field that is not named cannot leak.
Two numbers that follow from one true value by a known formula would give it away if they shared an offset. So each
quantity has its own, whatever else follows from it is withheld, and errors keep only the digits that are printed.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from energypeak._config.presentation import Blind
from energypeak._results.assumptions import uses_response
from energypeak._results.curves import Curve
from energypeak._results.documents import Record
from energypeak._results.error_table import quantities_of
from energypeak._results.hypothesis import HypothesisCheck
from energypeak._results.notices import Notice, NoticeKind, texts_of
from energypeak._results.result import FitRecord, Quality, Result, SystematicErrors, Uncalibrated
from energypeak._results.toy_study import ToyQuantity, ToyStudy
from energypeak._results.values import Interval, Mass, Value
from energypeak._thresholds import BLINDING_ERRORS

Kind = TypeVar("Kind", bound=Record)
Measured = TypeVar("Measured", bound=Value)

_DOCUMENT = ("format", "versions", "settings", "inputs", "valid", "luminosity")
_QUALITY = ("converged", "chi2", "ndf", "p_value", "at_limit")
_AGAINST_TRUTH = ("bias", "pull_mean", "pull_width", "coverage", "determined_coverage", "limit_coverage")

SMALL_OFFSET = NoticeKind(
    "blinding_offset_small",
    "An offset within ±{size:g} GeV hides little beside an error of {error:g} GeV. Raise blind.size to several errors.",
    public=("size", "error"),
)


@dataclass(frozen=True, repr=False)
class _Offsets:
    settings: Blind
    calibrated: bool

    def added(self, value: float | None, quantity: str) -> float | None:
        """A value at zero sits on a bound that everyone knows, where it would show the offset itself."""
        if value is None or value <= 0:
            return None
        # With one draw for two sizes, or for raw and calibrated values, two runs would give it away.
        seed = repr((self.settings.secret.get_secret_value(), self.settings.size, self.calibrated, quantity))
        uniform = int.from_bytes(hashlib.sha256(seed.encode()).digest()[:8]) / 2**64
        return value + self.settings.size * (2 * uniform - 1)


def blinded(result: Result, settings: Blind) -> Result:
    """A failed fit keeps no values: its peak may sit at an end of the window."""
    offsets = _Offsets(settings, result.raw is not None or uses_response(result))

    def hidden(quantity: Measured, key: str, *kept: str, **changes: Any) -> Measured:
        if not result.valid:
            return _only(quantity, *kept, value=None, error=None, **changes)
        return _only(quantity, *kept, **_shifted(quantity, key, offsets), **changes)

    edge = result.edge
    if edge and edge.source == "measured":
        edge = hidden(edge, "edge", "source", "constrains", "calibrated", curve=edge.curve and _pulls(edge.curve))
    elif edge:  # it is in the settings for all to see
        edge = _only(edge, "value", "error", "source", "constrains")
    return _only(
        result,
        *_DOCUMENT,
        *("fitted", "fitter", "assumed", "simulated"),
        blind=True,
        **_notices(result, *_size_notices(result, settings)),
        peaks={name: hidden(peak, f"peak_{name}") for name, peak in result.peaks.items()},
        masses={
            name: Mass(value=None, error=None) if name in result.assumed else hidden(mass, name)
            for name, mass in result.masses.items()
        },
        edge=edge,
        raw=result.raw and Uncalibrated(peaks={}, masses={}),  # only the fact that there is a calibration
        observables=[],
        covariance=[],
        solutions=[],
        fits={name: _fit(fit) for name, fit in result.fits.items()},
        systematics=result.systematics and _systematics(result.systematics),
        assumption_shifts={name: _all_rough(shifts) for name, shifts in result.assumption_shifts.items()},
        hypothesis=result.hypothesis and _hypothesis(result.hypothesis),
    )


def blinded_study(study: ToyStudy, settings: Blind, *, calibrated: bool) -> ToyStudy:
    """Pseudo-experiments that were drawn from the data, behind the offsets of its fit."""
    offsets, own_truth = _Offsets(settings, calibrated), study.truth_from == "parent fit"

    def hidden(item: ToyQuantity, key: str) -> ToyQuantity:
        against_truth = {
            "truth": offsets.added(item.truth, key),
            "pulls": [pull and round(pull, 1) for pull in item.pulls],
            **{name: _rough(getattr(item, name)) for name in _AGAINST_TRUTH},
        }
        return _only(
            item,
            "determined",
            "limits",
            **(against_truth if own_truth else dict.fromkeys(against_truth) | {"pulls": []}),
            parent_fit=offsets.added(item.parent_fit, key),
            mean=offsets.added(item.mean, key),
            spread=_rough(item.spread),
            mean_error=_rough(item.mean_error),
            values=[],
        )

    return _only(
        study,
        *_DOCUMENT,
        *("requested", "converged", "failed", "without_signal", "ambiguous", "seed", "background_scale", "truth_from"),
        blind=True,
        **_notices(study),
        quantities={key: hidden(item, key) for key, item in study.quantities.items()},
    )


def _only(record: Kind, *kept: str, **changes: Any) -> Kind:
    return type(record)(**{name: getattr(record, name) for name in kept}, **changes)


def _rough(size: float | None) -> float | None:
    """The ratio of a mass's error to its peak's is a known function of the peak."""
    return size and float(f"{size:.2g}")


def _shifted(quantity: Value, key: str, offsets: _Offsets) -> dict[str, Any]:
    centre, value = quantity.value, offsets.added(quantity.value, key)

    def moved(interval: Interval) -> list[float | None]:
        if centre is None or value is None:
            return [offsets.added(end, key) for end in interval]
        return [None if end is None or end <= 0 else value + (_rough(end - centre) or 0) for end in interval]

    parts = {name: _rough(size) or 0.0 for name, size in quantity.error_parts.items()}
    fields = {
        "value": value,
        "error": math.hypot(*parts.values()) if parts else _rough(quantity.error),
        "error_parts": parts,
        "systematic": _rough(quantity.systematic),
    }
    if isinstance(quantity, Mass):
        return fields | {"interval": moved(quantity.interval), "interval_95": moved(quantity.interval_95)}
    return fields


def _pulls(curve: Curve, label: str = "Bin of the fit's window") -> Curve:
    """A shifted energy axis would not do: the window, the cuts and the stored bins all show how far it moved."""
    edges = [number + 0.5 for number in range(len(curve.pulls) + 1)]
    pulls = [round(pull, 2) for pull in curve.pulls]
    return Curve(label=label, edges=edges, values=[], errors=[], pulls=pulls)


def _quality(fit: Quality) -> Quality:
    return _only(fit, *_QUALITY, parameters={}, covariance=[])


def _fit(fit: FitRecord) -> FitRecord:
    return _only(
        fit,
        *_QUALITY,
        *("shape", "window", "effective_entries", "background_entries", "background_shape"),
        parameters={},
        covariance=[],
        curve=_pulls(fit.curve),
        control=fit.control and _pulls(fit.control),
        background_fit=fit.background_fit and _quality(fit.background_fit),
        signal=fit.signal
        and _only(fit.signal, "significance", "local_significance", "threshold", "found", "entries_limit"),
    )


def _hypothesis(check: HypothesisCheck) -> HypothesisCheck:
    """What is expected at the fitted masses would show them."""
    return _only(
        check,
        *("verdict", "reason", "chi2", "ndf", "p_value", "departures", "shares"),
        distributions={
            name: _pulls(curve, f"{curve.label.removesuffix(' [GeV]')}, bin")
            for name, curve in check.distributions.items()
        },
        rival=check.rival and _only(check.rival, "decay", "chi2", "preferred"),
    )


def _roughly(record: Kind, *names: str, **changes: Any) -> Kind:
    return _only(record, **{name: _rough(getattr(record, name)) for name in names}, **changes)


def _all_rough(sizes: dict[str, float | None]) -> dict[str, float | None]:
    return {name: _rough(size) for name, size in sizes.items()}


def _systematics(errors: SystematicErrors) -> SystematicErrors:
    return SystematicErrors(
        sources={
            source: {
                key: _roughly(s, "error", "noise", variations=_all_rough(s.variations)) for key, s in shifts.items()
            }
            for source, shifts in errors.sources.items()
        },
        totals={key: _roughly(total, "statistical", "systematic") for key, total in errors.totals.items()},
        groups={
            name: _only(group, "members", "how", errors=_all_rough(group.errors))
            for name, group in errors.groups.items()
        },
    )


def _notices(document: Result | ToyStudy, *added: Notice) -> dict[str, Any]:
    """The fields `notices` and `warnings`, worded anew from the values that each kind of notice calls public."""
    notices = [notice._without_secrets() for notice in (*document.notices, *added)]
    return {"notices": notices, "warnings": texts_of(notices)}


def _size_notices(result: Result, settings: Blind) -> Iterator[Notice]:
    largest = max((quantity.error or 0 for quantity in quantities_of(result).values()), default=0)
    if result.valid and settings.size < BLINDING_ERRORS * largest:
        yield SMALL_OFFSET(result.settings, size=settings.size, error=_rough(largest))
