"""One fit, ready to be repeated on any number of spectra: its bins and its background."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._config.chain import Chain
from energypeak._config.fits import Fit, Solution
from energypeak._inference.models.background import BackgroundModel
from energypeak._inference.models.mass_space import Order
from energypeak._results.binned import Binned
from energypeak.zfit_models._kernels import MovingKernel
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Model, Parameter, Term


@dataclass(frozen=True, eq=False)
class SignalModel:
    """What is chosen about the signal's shape before it is fitted."""

    polarisation: float = 0.0
    solution: Solution | None = None  # of a cascade that has two
    massive: bool = True  # a peak's shape holds its visible particle's mass
    freedom: int = 0  # of F, beyond its two parameters
    structured: bool = False  # the spectrum demanded more freedom than its size would get
    kernels: Mapping[Order, MovingKernel] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FitSetup:
    settings: Fit
    spectrum: str
    edges: Array
    total: float  # about how many entries to expect; it only sets limits
    background: BackgroundModel | None
    chain: Chain
    signal_model: SignalModel

    def with_signal(self, **changes: Any) -> "FitSetup":
        return replace(self, signal_model=replace(self.signal_model, **changes))

    @property
    def keys(self) -> list[str]:
        return [self.spectrum, *([self.background.control] if self.background and self.background.control else [])]

    def data(self, observed: Mapping[str, Binned], random: np.random.Generator | None = None) -> list[Binned]:
        """A background template's noise counts as the data's; in pseudo-experiments it is drawn with `random`."""
        main, *control = (observed[key].rebinned(self.edges) for key in self.keys)
        if self.background and (noise := self.background.template_variance(main)).any():
            values = random.normal(main.values, np.sqrt(noise)) if random else main.values
            main = Binned(main.edges, values, main.variances + noise)
        return [main, *control]

    def signal(self, data: Binned) -> Binned:
        """The data less the expected background: what starting values are read from."""
        remaining = data.values - (self.background.expected() if self.background else 0.0)
        enough = remaining.sum(axis=1, keepdims=True) > 0.02 * data.values.sum(axis=1, keepdims=True)
        return replace(data, values=np.where(enough, remaining, data.values))

    def constraints(self) -> list[Constraint]:
        return self.background.constraints() if self.background else []

    def likelihood(
        self,
        parameters: Sequence[Parameter],
        terms: Sequence[Term],
        data: list[Binned],
        constraints: Sequence[Constraint],
    ) -> Likelihood:
        """The signal's parameters come first, then the background's."""
        channels: list[Channel] = []
        if self.background:
            parameters = [*parameters, *self.background.starts(self.total)]
            terms, channels = [*terms, self.background.term()], self.background.control_channels(terms)
        return Likelihood(Model(tuple(parameters), (Channel(self.edges, tuple(terms)), *channels)), data, constraints)

    def starts(self, signal_starts: Sequence[Sequence[Array | float]]) -> Array:
        """(start, row, coordinate), with the background's coordinates added."""
        background = self.background.starts(self.total).values() if self.background else ()
        return np.array([np.column_stack(np.broadcast_arrays(*start, *background)) for start in signal_starts])
