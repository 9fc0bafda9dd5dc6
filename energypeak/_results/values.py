"""Measured quantities, and how one prints."""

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

    def _text(self) -> str:
        text = plus_minus(self.value, self.error)
        if self.systematic is None or self.value is None:
            return text
        return f"{text} (stat) ± {self.systematic:.{decimals_for(self.error)}f} (syst)"


class Mass(Value):
    interval: Interval = (None, None)
    interval_95: Interval = (None, None)

    def _text(self) -> str:
        """A limit is shown at 95%, as is the custom."""
        if self.value is not None:
            return super()._text()
        return f"{span} (95%)" if (span := _span(self.interval_95, 0)) else "undetermined"

    def _interval_text(self) -> str:
        digits = decimals_for(self.error) if self.error else 0
        return _span(self.interval, digits) or "unbounded"
