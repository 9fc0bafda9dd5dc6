"""How much freedom the boosts get. It grows with the sample, by a rule that looks at nothing but its size.

So for one peak no choice is made on the spectrum's own shape. A chain starts with tighter constraints, and gets a
single peak's only if it strains against them, as the sharp boosts from a resonance do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from energypeak._config.fits import Edge, FitSettings
from energypeak.zfit_models._likelihood import Constraint
from energypeak.zfit_models._shape import Formula

_FEWEST_BENDS = 2
_MOST_BENDS = 16
# A chain's box blurs the finer features of F, and a loose constraint on them would only slow its fit.
_CHAIN_BEND_ERROR = 0.4
_CHAIN_ENTRIES = 25_000  # beyond these that error grows, until it is a single peak's
_STRAINED_CHI2 = 10.0  # of the bends' constraints; smooth productions stay below about 5
_AFFORDABLE_ENTRIES = 100_000


def rigid_by_default(settings: FitSettings, edge: Edge, effective_entries: float) -> bool:
    """Whether this is a chain that cannot pay for free boosts.

    Without the edge, only the width of the second peak tells the masses' scale. A detector blurs that, and free
    boosts then take up so much of what is left that a small sample gives only limits. The acceptance is for partons.
    Where each decay has a spectrum of its own, the first one measures the boosts.
    """
    can_pay = settings.acceptance or edge.use == "constrain" or settings.is_part_of_cascade
    return settings.whole_chain and not can_pay and effective_entries < _AFFORDABLE_ENTRIES


@dataclass(frozen=True)
class Freedom:
    """This is the number of bends in the boosts' profile F, and the error with which each is constrained to 0.

    Without bends, F is rigid: it has a width, and perhaps a tail.
    """

    bends: int = 0
    error: float = 1.0

    @classmethod
    def for_sample(cls, effective_entries: float, *, whole_chain: bool) -> "Freedom":
        """Seven bends for a thousand entries, and three more for each factor of ten."""
        entries = max(effective_entries, 1.0)
        bends = int(np.clip(round(3 * np.log10(entries) - 2), _FEWEST_BENDS, _MOST_BENDS))
        if not whole_chain:
            return cls(bends)
        growth = max(entries / _CHAIN_ENTRIES, 1.0) ** 0.25
        return cls(bends, min(_CHAIN_BEND_ERROR * growth, 1.0))

    def is_strained_by(self, bends: Sequence[float]) -> bool:
        """Whether these fitted bends call for looser constraints."""
        return self.error < 1 and float(np.sum(np.square(bends))) / self.error**2 > _STRAINED_CHI2

    def constraints(self, boosts: Formula, suffix: str = "") -> list[Constraint]:
        """They keep F smooth wherever the data do not say otherwise. `suffix` ends the parameters' names."""
        return [Constraint({name + suffix: 1.0}, 0.0, self.error) for name in boosts.standard_normal]
