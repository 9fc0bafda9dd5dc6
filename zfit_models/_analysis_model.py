"""An analysis's whole likelihood as zfit objects."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from energypeak._arrays import Array, Numeric
from energypeak._config.chain import Chain
from energypeak._errors import InputError
from energypeak.zfit_models._import_zfit import zfit, znp
from energypeak.zfit_models._likelihood import Channel, Constraint, weight_scale
from energypeak.zfit_models._loss import FoldedPDF, FoldedSum, WeightedBinnedNLL
from energypeak.zfit_models._parts import Derived, Free, Part, histogram_name
from energypeak.zfit_models._sharing import Kinematics, shared_parameters


class AnalysisModel:
    """This is what `energypeak.model` returns. Everything in it is an ordinary zfit object.

    - `loss`: one binned likelihood of all spectra and control regions, with its constraints;
    - `pdf`, `data`: the extended PDF and the binned data. With several histograms, each is a list, as zfit's are;
    - `components`: the extended PDFs of the signal and the background, by fit (or its control region) and label;
    - `parameters`: the free parameters by name, at their fitted values;
    - `masses`: by particle, as parameters composed of those, where the shape holds all masses.

    The losses of two models can be added. The sum is in the first one's parameters: it shares the masses, and has
    copies of the second one's other parameters, whose names end in `_model2`.
    """

    def __init__(
        self,
        parts: Mapping[str, Part],
        chain: Chain | None = None,
        *,
        shared: Mapping[str, Any] | None = None,
        suffix: str = "",
    ) -> None:
        """A copy inside a sum takes the `shared` parameters from outside, and adds the `suffix` to its own names."""
        self._parts = parts
        self._chain = chain
        self._suffix = suffix
        self._pdfs: list[Any] = []
        self._histograms: list[Any] = []
        self._constraints: list[Any] = []
        self.components: dict[str, dict[str, Any]] = {}
        self.masses: dict[str, Any] = {}
        self.parameters: dict[str, Any] = {}

        names = _distinct_names(parts)
        for fit, part in parts.items():
            for own_name, free in part.free.items():
                name = names[fit][own_name]
                self.parameters[name] = shared[name] if shared and name in shared else _parameter(name + suffix, free)
        for fit, part in parts.items():
            under_own_names = {own_name: self.parameters[name] for own_name, name in names[fit].items()}
            self._add_fit(fit, part, self.parameters | under_own_names)

        several = len(self._pdfs) > 1
        self.pdf: Any = self._pdfs if several else self._pdfs[0]
        self.data: Any = self._histograms if several else self._histograms[0]
        self.loss = ModelLoss(list(self._pdfs), list(self._histograms), list(self._constraints))

    def _add_fit(self, fit: str, part: Part, free: Mapping[str, Any]) -> None:
        linked = {name: _linked(f"{name}_{fit}{self._suffix}", link, free) for name, link in part.links.items()}
        parameters = {**free, **linked}
        for particle, mass in part.masses.items():
            self.masses[particle] = _linked(f"mass_{particle}{self._suffix}", mass, free)

        likelihood = part.likelihood
        for at, (channel, data) in enumerate(zip(likelihood.model.channels, likelihood.data, strict=True)):
            name = part.histograms[at] if part.histograms else histogram_name(fit, at)
            space = zfit.Space("energy", binning=zfit.binned.VariableBinning(channel.edges, name="energy"))
            self.components[name] = _terms(channel, parameters, space, weight_scale(data)[0])
            terms = list(self.components[name].values())
            pdf = FoldedSum(terms, name=name) if len(terms) > 1 else terms[0]
            pdf.analysis_model = self
            self._pdfs.append(pdf)
            self._histograms.append(
                zfit.data.BinnedData.from_tensor(space, data.values[0], data.variances[0], name=name)
            )

        constraints = [constraint for constraint in likelihood.constraints if np.isfinite(constraint.error).all()]
        constraints += [Constraint({name: 1.0}, 0.0, 1.0) for name in part.standard_normal]
        if constraints:
            logarithmic = {parameter.name: parameter.logarithmic for parameter in likelihood.model.parameters}
            self._constraints.append(_as_one_constraint(constraints, parameters, logarithmic))

    def _kinematics(self) -> Kinematics:
        if self._chain is None:
            raise InputError("This model does not know its decays, so it cannot share masses. Use energypeak.model.")
        names = [*(f"peak_{particle}" for particle in self._chain.decaying), "splitting"]
        parameters = {name: self.parameters[name] for name in names if name in self.parameters}
        return Kinematics(self._chain, parameters, self.masses)

    def _copy_after(self, earlier: Sequence["AnalysisModel"]) -> "AnalysisModel":
        """A copy in the present state of the parameters, whose masses are those of the earlier models."""
        suffix = f"_model{len(earlier) + 1}"
        shared: dict[str, Any] = {}
        for model in earlier:
            shared = shared_parameters(model._kinematics(), self._kinematics(), suffix) | shared
        if not shared:
            raise InputError(
                "These models have no fitted particle in common, so their sum would share nothing. "
                "Give a particle the same name in the chain.particles of both."
            )
        copy = AnalysisModel(self._parts, self._chain, shared=shared, suffix=suffix)
        for name, parameter in self.parameters.items():
            if name not in shared:
                _copy_state(parameter, copy.parameters[name])
        return copy

    def __repr__(self) -> str:
        return f"<energypeak model of {', '.join(self.components)}, with parameters {', '.join(self.parameters)}>"


class ModelLoss(WeightedBinnedNLL):
    """This is the loss of one `AnalysisModel`, or of several that share their masses."""

    def _analysis_models(self) -> list[AnalysisModel]:
        owners = [pdf.analysis_model for pdf in self.model if hasattr(pdf, "analysis_model")]
        return list(dict.fromkeys(owners))

    def __add__(self, other: Any) -> Self:
        if not isinstance(other, ModelLoss):
            return super().__add__(other)
        earlier = self._analysis_models()
        copies: dict[int, Any] = {}  # of the other's PDFs and constraints, by the identity of the original
        replaced: set[Any] = set()
        for model in other._analysis_models():
            copy = model._copy_after(earlier)
            earlier.append(copy)
            originals = [*model._pdfs, *model._constraints]
            copies |= dict(zip(map(id, originals), [*copy._pdfs, *copy._constraints], strict=True))
            replaced |= set(model.parameters.values())

        def carried_over(term: Any) -> Any:
            if id(term) in copies:
                return copies[id(term)]
            if replaced & set(term.get_params(floating=None)):
                raise InputError(
                    "The second loss has a term of your own on its parameters, which the sum replaces. "
                    "Add the models' losses first, and then your term, on the first model's parameters."
                )
            return term

        pdfs = [carried_over(pdf) for pdf in other.model]
        return self._joined(other, pdfs, [carried_over(constraint) for constraint in other.constraints])


def _distinct_names(parts: Mapping[str, Part]) -> dict[str, dict[str, str]]:
    """By fit, and by a parameter's name within it. A name that two fits use gets the fit's name added."""
    uses = Counter(name for part in parts.values() for name in part.free)
    return {
        fit: {name: f"{name}_{fit}" if uses[name] > 1 else name for name in part.free} for fit, part in parts.items()
    }


def _parameter(name: str, free: Free) -> Any:
    return zfit.Parameter(name, np.clip(free.value, free.low, free.high), free.low, free.high, free.step)


def _copy_state(original: Any, copy: Any) -> None:
    copy.lower = original.lower
    copy.upper = original.upper
    copy.assign(original.value())
    copy.floating = original.floating


def _linked(name: str, link: str | Derived, free: Mapping[str, Any]) -> Any:
    if isinstance(link, str):
        return free[link]
    return zfit.ComposedParameter(name, partial(_derive, link.function), params=[free[source] for source in link.of])


def _derive(function: Callable[..., Numeric], params: Sequence[Any]) -> Numeric:
    return function(znp, *(parameter.value() for parameter in params))


def _terms(channel: Channel, parameters: Mapping[str, Any], space: Any, scale: Array) -> dict[str, FoldedPDF]:
    def chosen(argument: str | float) -> Any:
        return parameters[argument] if isinstance(argument, str) else float(argument)

    pdfs = {}
    for term, binned in channel.binned.items():
        arguments = [chosen(argument) for argument in term.arguments]
        entries = chosen(term.entries)
        pdfs[term.label] = FoldedPDF(binned, arguments, space, extended=entries, name=term.label, scale=scale)
    return pdfs


def _as_one_constraint(
    constraints: Sequence[Constraint], parameters: Mapping[str, Any], logarithmic: Mapping[str, bool]
) -> Any:
    used = {name: parameters[name] for constraint in constraints for name in constraint.coefficients}
    return zfit.constraint.SimpleConstraint(partial(_half_chi2, constraints, logarithmic), used, name="constraints")


def _half_chi2(
    constraints: Sequence[Constraint], logarithmic: Mapping[str, bool], params: Mapping[str, Any]
) -> Numeric:
    values = {name: parameter.value() for name, parameter in params.items()}
    predicted = znp.stack([constraint.predicted(znp, values, logarithmic) for constraint in constraints])
    measured = np.array([np.ravel(constraint.value)[0] for constraint in constraints])
    errors = np.array([np.ravel(constraint.error)[0] for constraint in constraints])
    return znp.sum(znp.square((predicted - measured) / errors)) / 2
