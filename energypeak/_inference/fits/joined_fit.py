"""The fit of a cascade that has a spectrum for each decay. Each spectrum's model sees its own share of one minimum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from energypeak._inference.fits.chain_fit import ChainFit
from energypeak._inference.fits.parts import Contribution
from energypeak._inference.numerics.minimum import Minimum
from energypeak.zfit_models._joining import JoinedLikelihood


@dataclass(frozen=True, eq=False, kw_only=True)
class JoinedFit(ChainFit):
    """A spectrum's bins feel only its own model's parameters, so their influence follows from its share alone."""

    @cached_property
    def minima(self) -> Mapping[str, Minimum]:
        return {name: _share_of(self.orders.first_best, name) for name in self.method.models}

    @cached_property
    def contributions(self) -> list[Contribution]:
        everywhere = np.ones(self.rows, dtype=bool)
        models = self.method.models
        return [replace(self.contribution_of(self.minima[name], everywhere), model=models[name]) for name in models]

    @property
    def whole_contributions(self) -> Sequence[Contribution]:
        return [self.contribution_of(self.orders.first_best, np.ones(self.rows, dtype=bool))]


def _share_of(whole: Minimum, part: str) -> Minimum:
    """The coordinates that one part has, with the errors that they have in the whole."""
    likelihood = whole.likelihood
    assert isinstance(likelihood, JoinedLikelihood)
    columns = likelihood.columns(part)
    return replace(
        whole,
        likelihood=likelihood.parts[part],
        coordinates=whole.coordinates[:, columns],
        at_limit=whole.at_limit[:, columns],
        covariance=whole.covariance[:, columns][:, :, columns],
    )
