"""An analysis's whole likelihood as zfit objects."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Numeric
from energypeak.zfit_models._import_zfit import zfit, znp
from energypeak.zfit_models._likelihood import Channel, Constraint
from energypeak.zfit_models._loss import FoldedPDF, FoldedSum, WeightedBinnedNLL
from energypeak.zfit_models._parts import Derived, Free, Part


class AnalysisModel:
    """What `energypeak.model` returns. Everything in it is an ordinary zfit object.

    - `loss`: one binned likelihood of all spectra and control regions, with its constraints;
    - `pdf`, `data`: the extended PDF and the binned data. With several histograms, each is a list, as zfit's are;
    - `components`: the extended PDFs of the signal and the background, by fit (or its control region) and label;
    - `parameters`: the free parameters by name, at their fitted values;
    - `masses`: by particle, as parameters composed of those, where the shape holds all masses.
    """

    def __init__(self, parts: Mapping[str, Part]) -> None:
        uses = Counter(name for part in parts.values() for name in part.free)
        self.components: dict[str, dict[str, Any]] = {}
        self.masses: dict[str, Any] = {}
        by_fit = {
            fit: {
                name: _parameter(f"{name}_{fit}" if uses[name] > 1 else name, item) for name, item in part.free.items()
            }
            for fit, part in parts.items()
        }
        self.parameters: dict[str, Any] = {item.name: item for free in by_fit.values() for item in free.values()}
        pdfs, histograms, constraints = [], [], []
        for fit, part in parts.items():
            free = self.parameters | by_fit[fit]
            own = free | {name: _linked(f"{name}_{fit}", link, free) for name, link in part.links.items()}
            self.masses |= {name: _linked(f"mass_{name}", mass, free) for name, mass in part.masses.items()}
            likelihood = part.likelihood
            for at, (channel, data) in enumerate(zip(likelihood.model.channels, likelihood.data, strict=True)):
                name = f"{fit}_control{at if at > 1 else ''}" if at else fit
                space = zfit.Space("energy", binning=zfit.binned.VariableBinning(channel.edges, name="energy"))
                self.components[name] = terms = _terms(channel, own, space)
                pdfs.append(
                    FoldedSum(list(terms.values()), name=name) if len(terms) > 1 else next(iter(terms.values()))
                )
                histograms.append(zfit.data.BinnedData.from_tensor(space, data.values[0], data.variances[0], name=name))
            logarithmic = {parameter.name: parameter.logarithmic for parameter in likelihood.model.parameters}
            active = [item for item in likelihood.constraints if np.isfinite(item.error).all()]
            active += [Constraint({name: 1.0}, 0.0, 1.0) for name in part.standard_normal]
            constraints += [_constraints(active, own, logarithmic)] if active else []
        self.pdf: Any = pdfs if len(pdfs) > 1 else pdfs[0]
        self.data: Any = histograms if len(pdfs) > 1 else histograms[0]
        self.loss = WeightedBinnedNLL(pdfs, histograms, constraints)

    def __repr__(self) -> str:
        return f"<energypeak model of {', '.join(self.components)}, with parameters {', '.join(self.parameters)}>"


def _parameter(name: str, free: Free) -> Any:
    return zfit.Parameter(name, np.clip(free.value, free.low, free.high), free.low, free.high, free.step)


def _linked(name: str, link: str | Derived, free: Mapping[str, Any]) -> Any:
    if isinstance(link, str):
        return free[link]
    return zfit.ComposedParameter(name, partial(_derive, link.function), params=[free[source] for source in link.of])


def _derive(function: Callable[..., Numeric], params: Sequence[Any]) -> Numeric:
    return function(znp, *(parameter.value() for parameter in params))


def _terms(channel: Channel, parameters: Mapping[str, Any], space: Any) -> dict[str, Any]:
    def chosen(argument: str | float) -> Any:
        return parameters[argument] if isinstance(argument, str) else float(argument)

    return {
        term.label: FoldedPDF(
            binned, [*map(chosen, term.arguments)], space, extended=chosen(term.entries), name=term.label
        )
        for term, binned in channel.binned.items()
    }


def _constraints(
    constraints: Sequence[Constraint], parameters: Mapping[str, Any], logarithmic: Mapping[str, bool]
) -> Any:
    used = {name: parameters[name] for constraint in constraints for name in constraint.coefficients}
    return zfit.constraint.SimpleConstraint(partial(_half_chi2, constraints, logarithmic), used, name="constraints")


def _half_chi2(
    constraints: Sequence[Constraint], logarithmic: Mapping[str, bool], params: Mapping[str, Any]
) -> Numeric:
    values = {name: parameter.value() for name, parameter in params.items()}
    pulls = [
        (item.predicted(znp, values, logarithmic) - np.ravel(item.value)[0]) / np.ravel(item.error)[0]
        for item in constraints
    ]
    return znp.sum(znp.square(znp.stack(pulls))) / 2
