"""The check of the assumed decay, as it is stored."""

from typing import Literal

from energypeak._results.curves import Curve
from energypeak._results.documents import Record


class Rival(Record):
    """The other kind of decay, at the masses that suit it best."""

    decay: Literal["cascade", "three-body"]
    chi2: float
    preferred: bool


class HypothesisCheck(Record):
    verdict: Literal["agrees", "disagrees", "not run"]
    reason: str | None = None  # why it was not run
    chi2: float | None = None
    ndf: int | None = None
    p_value: float | None = None  # the least of those of χ² and of the departures, times their number
    departures: dict[str, float] = {}  # the evidence for each, in standard deviations
    shares: dict[str, float] = {}  # by how much χ² falls without each distribution
    distributions: dict[str, Curve] = {}
    rival: Rival | None = None
