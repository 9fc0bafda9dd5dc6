"""The check of the assumed decay, as it is stored."""

from typing import Literal

from energypeak._results.curves import Curve
from energypeak._results.documents import Record


class Rival(Record):
    """The other kind of decay, at the masses that suit it best.

    Attributes:
        decay: `"cascade"` if a three-body decay was assumed, and `"three-body"` if a cascade was.
        chi2: Its χ², to be compared with that of the assumed decay.
        preferred: Whether it is so much the better that the assumed decay is said to disagree.
    """

    decay: Literal["cascade", "three-body"]
    chi2: float
    preferred: bool


class HypothesisCheck(Record):
    """The comparison of the assumed decay with distributions that the fit did not use, such as MET.

    Attributes:
        verdict: `"agrees"`, `"disagrees"` or `"not run"`.
        reason: Why it was not run.
        chi2: The χ² of all the distributions together.
        ndf: Its degrees of freedom.
        p_value: The least p-value of that χ² and of the `departures`, times their number.
        departures: The evidence for each named departure, such as another polarisation, in standard deviations.
        shares: By how much χ² falls without each distribution.
        distributions: Each distribution, with its prediction.
        rival: The `decay` of the other kind, with its `chi2` and whether it is `preferred`.
    """

    verdict: Literal["agrees", "disagrees", "not run"]
    reason: str | None = None
    chi2: float | None = None
    ndf: int | None = None
    p_value: float | None = None
    departures: dict[str, float] = {}
    shares: dict[str, float] = {}
    distributions: dict[str, Curve] = {}
    rival: Rival | None = None
