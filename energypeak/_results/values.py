"""Measured quantities, and how one prints."""

import math

from energypeak._io.display import decimals_for, plus_minus
from energypeak._results.documents import Record

Interval = tuple[float | None, float | None]


def _span(interval: Interval, digits: int) -> str | None:
    low, high = (None if end is None else f"{end:.{digits}f}" for end in interval)
    return f"{low} to {high}" if low and high else f"> {low}" if low else high and f"< {high}"


class Value(Record):
    """A measured quantity. A mass, a peak or an edge is in GeV.

    Attributes:
        value: The best estimate, or `None` if the data give only a limit or the fit failed.
        error: One standard deviation, from the data's fluctuation, the background's estimate and a calibration's lines.
        systematic: The total of the systematic errors, which `error` does not hold; or `None` if there are none.
        error_parts: What `error` is made of, in quadrature: `"data"`, and perhaps `"background"` and `"calibration"`.
    """

    value: float | None
    error: float | None
    systematic: float | None = None
    error_parts: dict[str, float] = {}

    def _text(self) -> str:
        calibration = self.error_parts.get("calibration")
        if self.value is None or self.error is None or (self.systematic is None and calibration is None):
            return plus_minus(self.value, self.error)
        sizes = {
            "stat": math.sqrt(max(self.error**2 - (calibration or 0) ** 2, 0)),
            "calib": calibration,
            "syst": self.systematic,
        }
        digits = decimals_for(self.error)
        errors = "".join(f" ± {size:.{digits}f} ({name})" for name, size in sizes.items() if size is not None)
        return f"{self.value:.{digits}f}{errors}"


class Mass(Value):
    """A mass or a peak, in GeV. It has the fields of a `Value`, and intervals from the profile likelihood.

    Attributes:
        interval: The low and the high end of the 68% interval. An end that the data leave open is `None`, and the
            other is then a limit. A limit includes the systematic error, and an interval around a value does not.
        interval_95: The same at 95%.
    """

    interval: Interval = (None, None)
    interval_95: Interval = (None, None)

    def _text(self) -> str:
        """A limit is shown at 95%, as is the custom."""
        if self.value is not None:
            return super()._text()
        return f"{span} (95%)" if (span := _span(self.interval_95, 0)) else "undetermined"

    def _interval_text(self, *, wide: bool = False) -> str:
        digits = decimals_for(self.error) if self.error else 0
        return _span(self.interval_95 if wide else self.interval, digits) or "unbounded"
