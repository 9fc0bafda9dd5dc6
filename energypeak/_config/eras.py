"""Adding up the luminosities of datasets, some of which are eras and some only parts of one."""

from collections.abc import Iterable
from typing import NamedTuple


class Era(NamedTuple):
    luminosity: float
    runs: tuple[int, int] | None = None

    def may_share_runs(self, other: "Era") -> bool:
        return not (self.runs and other.runs) or (self.runs[0] <= other.runs[1] and other.runs[0] <= self.runs[1])


def total_luminosity(eras: Iterable[Era]) -> float:
    """Equal luminosities are one era, as for two primary datasets or two decay channels, unless their runs differ."""
    distinct: list[Era] = []
    for era in eras:
        if not any(era.luminosity == other.luminosity and era.may_share_runs(other) for other in distinct):
            distinct.append(era)
    return sum(era.luminosity for era in distinct)
