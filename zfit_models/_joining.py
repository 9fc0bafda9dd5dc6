"""A joined likelihood is the sum of several that share some of their parameters."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak.zfit_models._likelihood import Channel, Constraint, Likelihood, Model, Parameter, Term


class JoinedLikelihood(Likelihood):
    """Its parameters are the first part's, and then the others' own. One that is not shared ends in its part's name.

    A constraint on shared parameters alone is taken to be in every part, and counts once.
    """

    def __init__(self, parts: Mapping[str, Likelihood], shared: Collection[str]) -> None:
        self.parts = parts
        self._names = {
            part: {name: name if name in shared else f"{name}_{part}" for name in likelihood.model.index}
            for part, likelihood in parts.items()
        }
        parameters: dict[str, Parameter] = {}
        channels = []
        constraints = []
        for at, (part, likelihood) in enumerate(parts.items()):
            names = self._names[part]
            for parameter in likelihood.model.parameters:
                parameters[names[parameter.name]] = replace(parameter, name=names[parameter.name])
            channels += [_renamed_channel(channel, names) for channel in likelihood.model.channels]
            own = [item for item in likelihood.constraints if at == 0 or not item.coefficients.keys() <= set(shared)]
            constraints += [_renamed_constraint(constraint, names) for constraint in own]
        data = [histogram for likelihood in parts.values() for histogram in likelihood.data]
        super().__init__(Model(tuple(parameters.values()), tuple(channels)), data, constraints)

    def columns(self, part: str) -> Array:
        """The places of one part's coordinates among all."""
        return np.array([self.model.index[name] for name in self._names[part].values()])


def _renamed_channel(channel: Channel, names: Mapping[str, str]) -> Channel:
    def renamed(argument: str | float) -> str | float:
        return names[argument] if isinstance(argument, str) else argument

    def renamed_term(term: Term) -> Term:
        return replace(term, entries=renamed(term.entries), arguments=tuple(map(renamed, term.arguments)))

    return Channel(channel.edges, tuple(map(renamed_term, channel.terms)))


def _renamed_constraint(constraint: Constraint, names: Mapping[str, str]) -> Constraint:
    return replace(constraint, coefficients={names[name]: factor for name, factor in constraint.coefficients.items()})
