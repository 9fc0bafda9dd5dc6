"""Measured quantities, and how one prints."""

import math

from energypeak._io.display import decimals_for, plus_minus
from energypeak._results.documents import Record

Interval = tuple[float | None, float | None]


def _span(interval: Interval, digits: int) -> str | None:
    low, high = (None if end is None else f"{end:.{digits}f}" for end in interval)
    return f"{low} to {high}" if low and high else f"> {low}" if low else high and f"< {high}"


class Value(Record):
    value: float | None
    error: float | None
    systematic: float | None = None
    # What `error` is made of, in quadrature: "data", and perhaps "background" and "calibration".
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
    """A mass or a peak: a value with profile intervals, or only a limit."""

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
