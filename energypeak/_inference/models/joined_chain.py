"""A cascade whose two decays give different kinds of particle has a spectrum for each.

Each spectrum has a model of its own, with its own window and background. They are minimised as one, in which they
share the masses and the parent's boosts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.models.chain import ChainModel
from energypeak._inference.models.mass_space import Order
from energypeak._inference.models.spectrum import KnownEdge, Measured, SpectrumModel
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import Histograms
from energypeak.zfit_models._joining import JoinedLikelihood
from energypeak.zfit_models._parts import Part, histogram_name

_PEAK_QUANTILES = (0.2, 0.4)  # of its spectrum, at which each peak starts
_STARTING_SPLITTINGS = (0.3, 0.8)


@dataclass(frozen=True)
class JoinedMeasured(Measured):
    parts: Mapping[str, Measured]


@dataclass(frozen=True, eq=False)
class JoinedChain(ChainModel):
    """Its own fields are those of its first part. The freedom and the kernels among them hold for both."""

    joined: Mapping[str, ChainModel] = field(default_factory=dict)  # by the name of their fit

    def parts(self, name: str = "") -> dict[str, ChainModel]:
        return {name: replace(part, freedom=self.freedom, kernels=self.kernels) for name, part in self.joined.items()}

    @property
    def orders(self) -> tuple[Order, ...]:
        """The kind of particle tells which peak is which."""
        return (None,)

    @property
    def yields(self) -> tuple[str, ...]:
        return tuple(f"{entries}_{name}" for name, part in self.joined.items() for entries in part.yields)

    @property
    def keys(self) -> list[str]:
        return [key for part in self.joined.values() for key in part.keys]

    def measured(self, observed: Histograms, edge: KnownEdge, random: np.random.Generator | None = None) -> Measured:
        parts = {name: part.measured(observed, edge, random) for name, part in self.joined.items()}
        return JoinedMeasured([channel for part in parts.values() for channel in part.channels], [], edge, parts)

    def likelihood(self, measured: Measured, order: Order) -> JoinedLikelihood:
        assert isinstance(measured, JoinedMeasured)
        parts = {name: part.likelihood(measured.parts[name], order) for name, part in self.parts().items()}
        return JoinedLikelihood(parts, shared=self._shape.parameters)

    def _starts(self, measured: Measured, order: Order) -> Array:
        """Each part starts its own entries and background, and its spectrum gives one of the peaks."""
        assert isinstance(measured, JoinedMeasured)
        likelihood = self.likelihood(measured, order)
        common = np.empty((likelihood.rows, len(likelihood.model.parameters)))
        peaks = {}
        for name, part in self.parts().items():
            # The last of a part's starts is its kernel's expansion point, if it has one.
            common[:, likelihood.columns(name)] = part._starts(measured.parts[name], order)[-1]
            signal = part.without_background(measured.parts[name].channels[0])
            peaks[part.steps[0]] = signal.quantiles(np.array(_PEAK_QUANTILES)).T

        starts = [common] if self.kernels else []
        for first, second in zip(peaks[0], peaks[1], strict=True):
            for splitting in _STARTING_SPLITTINGS:
                start = common.copy()
                values = self.space.values_at_splitting(np, first, second, splitting)
                start[:, : self.space.size] = np.nan_to_num(np.column_stack(self.space.coordinates(*values)))
                starts.append(start)
        return np.array(starts)

    def zfit_part(self, minimum: Minimum) -> Part:
        names = [histogram_name(name, at) for name, part in self.joined.items() for at in range(len(part.keys))]
        return replace(super().zfit_part(minimum), histograms=tuple(names))


def whole_models(models: Mapping[str, SpectrumModel]) -> Mapping[str, SpectrumModel]:
    """The models that are minimised. They are the given ones, unless those are the parts of one chain."""
    chains = {name: model for name, model in models.items() if isinstance(model, ChainModel)}
    if len(chains) < 2:
        return models
    first = next(iter(chains.values()))
    own_fields = {item.name: getattr(first, item.name) for item in fields(first)}
    return {"chain": JoinedChain(**own_fields, joined=chains)}
