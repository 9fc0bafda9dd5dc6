"""Adding up the luminosities of datasets, some of which are eras and some only parts of one."""

import math
from collections.abc import Iterable
from typing import NamedTuple

_LOST_BLOCKS = 0.02  # by which two primary datasets of the same runs may differ


class Era(NamedTuple):
    luminosity: float
    runs: tuple[int, int] | None = None

    def may_share_runs(self, other: "Era") -> bool:
        return not (self.runs and other.runs) or (self.runs[0] <= other.runs[1] and other.runs[0] <= self.runs[1])

    def is_also(self, other: "Era") -> bool:
        """Equal luminosities are one era, as for two primary datasets or two decay channels, unless runs differ."""
        tolerance = _LOST_BLOCKS if self.runs and other.runs else 0
        return self.may_share_runs(other) and math.isclose(self.luminosity, other.luminosity, rel_tol=tolerance)


def total_luminosity(eras: Iterable[Era]) -> float:
    distinct: list[Era] = []
    for era in eras:
        if not any(map(era.is_also, distinct)):
            distinct.append(era)
    return sum(era.luminosity for era in distinct)
