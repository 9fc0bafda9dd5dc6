"""Each shape's zfit PDF, made from its description."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import dill
import numpy as np

from energypeak._arrays import Numeric
from energypeak._errors import InputError
from energypeak.zfit_models import _quadrature
from energypeak.zfit_models._import_zfit import (
    BasePDFRepr,
    SerializableMixin,
    Serializer,
    SpaceRepr,
    pydantic_v1,
    zfit,
    znp,
)
from energypeak.zfit_models._registry import pdfs
from energypeak.zfit_models._shape import PDF, Shape

_NODES_IN_ALL_BINS = 4096  # narrow bins need few each
_BENDS = "bends"  # the argument that lists them


class _EnergyPDF(zfit.pdf.BasePDF, SerializableMixin):  # type: ignore[misc]
    """This is the base of the public PDFs. It is a shape, with zfit's integrals, sampling and serialisation."""

    _N_OBS = 1
    _description: ClassVar[PDF]
    _shape: Shape

    def _set_up(self, given: dict[str, Any]) -> None:
        self._given = dict(given)
        options = {name: _plain(name, given.pop(name)) for name in _options(self._description)}
        self.__dict__.update(options)  # where zfit's serialisation looks for them
        if self._description.has_bends:
            self.bends = _as_bends(given.pop(_BENDS))
            self._shape = self._description.shape(len(self.bends), **options)
            given |= dict(zip(self._shape.parameters[-len(self.bends) :], self.bends, strict=True))
        else:
            self._shape = self._description.shape(**options)
        params = {name: given.pop(name) for name in self._shape.parameters}
        super().__init__(params=params, **given)

    def _arguments(self) -> dict[str, Any]:
        return self._given | {"extended": self.get_yield()}

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle cannot take zfit's parameters and spaces, so they travel inside it as zfit's own dill."""
        return _unpickled, (type(self), zfit.dill.dumps(self._arguments()))

    def copy(self, **changes: Any) -> "_EnergyPDF":
        return _rebuilt(type(self), self._arguments() | changes)

    def _values(self, params: Mapping[str, Any] | None = None) -> list[Numeric]:
        return [znp.asarray((params or self.params)[name]) for name in self._shape.parameters]

    @zfit.supports()  # type: ignore[untyped-decorator]
    def _unnormalized_pdf(self, x: Any, params: Any) -> Numeric:
        return _quadrature.density(self._shape, self._values(params), x[0])

    @zfit.supports()  # type: ignore[untyped-decorator]
    def _sample(self, n: Any, limits: Any) -> Numeric:
        """By inverting the integral: accept–reject misses a peak that is narrow beside its range."""
        count = znp.reshape(znp.asarray(n, dtype=znp.int64), ())
        fractions = zfit.z.random.uniform(shape=(count,))
        return _quadrature.quantiles(self._shape, self._values(), _ends(limits), fractions)[:, None]

    def to_binned(
        self, space: Any, extended: Any = None, norm: Any = None, name: str | None = None, label: str | None = None
    ) -> Any:
        """As zfit's, but all the bins are integrated at once."""
        return _Binned(self, space, extended=extended, norm=norm, name=name, label=label)


class _Binned(zfit.pdf.BinnedFromUnbinnedPDF):  # type: ignore[misc]
    """This is one of those PDFs in bins."""

    @zfit.supports(norm=True)  # type: ignore[untyped-decorator]
    def _rel_counts(self, x: Any, norm: Any) -> Numeric:
        pdf = self.pdfs[0]
        edges = np.ravel(self.axes.edges[0])
        nodes = int(np.clip(_NODES_IN_ALL_BINS // len(edges), 64, 256)) + 1
        areas = _quadrature.areas(pdf._shape, pdf._values(), edges, nodes)
        if norm is False:
            return areas
        return areas / (znp.sum(areas) if norm == self.space else pdf.normalization(norm))

    @zfit.supports(norm=True)  # type: ignore[untyped-decorator]
    def _counts(self, x: Any, norm: Any) -> Numeric:
        return self.get_yield() * self._rel_counts(x, norm)


def _rebuilt(kind: type[_EnergyPDF], given: dict[str, Any]) -> _EnergyPDF:
    return kind(**given)


def _unpickled(kind: type[_EnergyPDF], arguments: bytes) -> _EnergyPDF:
    return _rebuilt(kind, zfit.dill.loads(arguments))


def _with_dill(pickler: Any, pdf: _EnergyPDF) -> None:
    """In one stream with other PDFs, so that parameters stay shared."""
    pickler.save_reduce(_rebuilt, (type(pdf), pdf._arguments()), obj=pdf)


def _ends(limits: Any) -> Numeric:
    return znp.concatenate([znp.reshape(limit, (1,)) for limit in limits.v1.limits])


def _integral(limits: Any, params: Any, model: _EnergyPDF) -> Numeric:
    return _quadrature.areas(model._shape, model._values(params), _ends(limits))[0]


def _options(description: PDF) -> dict[str, Any]:
    """The PDF's own keywords, with their defaults."""
    arguments = inspect.signature(description.shape).parameters
    return {name: argument.default for name, argument in arguments.items() if name != _BENDS}


def _fitted_arguments(description: PDF) -> tuple[str, ...]:
    if not description.has_bends:
        return description.shape().parameters
    *others, _ = description.shape(1).parameters
    return *others, _BENDS


def _as_bends(given: Any) -> list[Any]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) == 0:
        raise InputError(f"{_BENDS} must be a list of one or more parameters or numbers.")
    return [zfit.convert_to_parameter(bend) for bend in given]


def _plain(name: str, value: Any) -> float | tuple[float, ...]:
    if isinstance(value, list | tuple):
        return tuple(float(np.asarray(_plain(name, item))) for item in value)
    if not isinstance(value, int | float):
        raise InputError(f"{name} is a {type(value).__name__}. It is not fitted: give plain numbers.")
    return float(value)


def _pdf_class(description: PDF) -> type[_EnergyPDF]:
    """Its constructor follows zfit's order: the parameters, `obs`, then keywords."""
    parameters = _fitted_arguments(description)
    options = _options(description)
    keywords = options | {"extended": None, "norm": None, "name": description.name, "label": None}
    arguments = [
        inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in ("self", *parameters, "obs")
    ]
    arguments += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value) for name, value in keywords.items()
    ]
    signature = inspect.Signature(arguments)

    def initialise(*args: Any, **kwargs: Any) -> None:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        given = dict(bound.arguments)
        given.pop("self")._set_up(given)

    initialise.__signature__ = signature  # type: ignore[attr-defined]
    members = {
        "__init__": initialise,
        "__doc__": description.description,
        "__module__": __name__,
        "__annotations__": {},
    }
    kind: Any = type(description.name, (_EnergyPDF,), members | {"_description": description})
    anywhere = zfit.Space(axes=0, limits=(zfit.Space.ANY_LOWER, zfit.Space.ANY_UPPER))
    kind.register_analytic_integral(func=_integral, limits=anywhere)  # zfit does not inherit it
    dill.register(kind)(_with_dill)
    _register_serialisation(kind, parameters, options)
    made: type[_EnergyPDF] = kind
    return made


def _register_serialisation(kind: type, parameters: tuple[str, ...], options: Mapping[str, Any]) -> None:
    fields: dict[str, Any] = {"hs3_type": Literal[kind.__name__], "x": SpaceRepr}
    fields |= dict.fromkeys(parameters, "Serializer.types.ParamTypeDiscriminated")  # zfit resolves it on first use
    if _BENDS in parameters:
        fields[_BENDS] = f"list[{fields[_BENDS]}]"
    fields |= {name: tuple[float, ...] if isinstance(value, tuple) else float for name, value in options.items()}
    members = {"__annotations__": fields, "__module__": __name__, "_implementation": kind, **options}
    members["hs3_type"] = pydantic_v1.Field(kind.__name__, alias="type")
    type(f"{kind.__name__}Repr", (BasePDFRepr,), members)  # zfit registers each subclass as it is made


CLASSES = {description.name: _pdf_class(description) for description in pdfs()}
globals().update(CLASSES)  # pickle finds a class by its module and name
__all__ = ["CLASSES", "Serializer"]
