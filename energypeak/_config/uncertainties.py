"""[background] and [systematics]."""

import re
from collections.abc import Collection
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from energypeak._config.validation import Name, NonNegative, Positive, Table
from energypeak._errors import suggestion

Combination: TypeAlias = Literal["quadrature", "envelope", "hessian", "hessian_pairs", "replicas"]
_RANGE = re.compile(r"\[\s*(\d+)\s*:\s*(\d+)\s*\]")
_MOST_MEMBERS = 1001


class Background(Table):
    shape: Literal["auto", "exp_sqrt", "template"] = "auto"
    mode: Literal["auto", "fixed", "constrained", "free", "none"] = "auto"
    uncertainty: NonNegative = 0.0
    control: Name | None = None
    abcd: tuple[Name, Name, Name] | None = None
    min_significance: NonNegative = 3.0


class Group(Table):
    combine: Combination = "quadrature"
    sources: tuple[Name, ...] = ()  # names or patterns; by default, the group's own name


class Systematics(Table):
    jet_scale: Annotated[Positive, Field(lt=1)] | None = None
    jet_resolution: Annotated[Positive, Field(lt=1)] | None = None
    shifts: tuple[Name, ...] = ()
    weights: dict[str, Annotated[tuple[Name, ...], Field(min_length=1)]] = {}
    groups: dict[str, Group] = {}
    window: Annotated[Positive, Field(lt=0.5)] | None = None
    background: bool = False
    acceptance: bool = False

    def _weights_of(self, source: str) -> dict[str, str]:
        """The name and the factor of each variation: up and down, or else numbered members.

        >>> Systematics(weights={"scale": ["w[7:9]"]})._weights_of("scale")
        {'scale_up': 'w[7]', 'scale_down': 'w[8]'}
        """
        factors = [factor for written in self.weights[source] for factor in _expanded(written)]
        ends = ("up", "down") if len(factors) <= 2 else range(1, len(factors) + 1)
        return {f"{source}_{end}": factor for end, factor in zip(ends, factors, strict=False)}

    def _weight_variations(self) -> dict[str, str]:
        return {name: factor for source in self.weights for name, factor in self._weights_of(source).items()}

    def _group_of(self, source: str) -> str | None:
        """The first group that lists it."""
        patterns = ((name, pattern) for name, group in self.groups.items() for pattern in group.sources or (name,))
        return next((name for name, pattern in patterns if fnmatchcase(source, pattern)), None)

    @model_validator(mode="after")
    def _members_are_combined(self) -> Self:
        for source in self.weights:
            group = self.groups.get(self._group_of(source) or "", Group())
            if (count := len(self._weights_of(source))) > 2 and group.combine == "quadrature":
                raise ValueError(
                    f"weights.{source} has {count} members, so say how they combine, as in "
                    f'groups.{source} = {{ combine = "envelope" }}; or "hessian", "hessian_pairs" or "replicas".'
                )
        return self


def _expanded(factor: str) -> list[str]:
    """A range, as in LHEPdfWeight[1:101], stands for a factor for each index. Its end is left out."""
    if not (found := _RANGE.search(factor)):
        return [factor]
    indices = range(int(found[1]), int(found[2]))
    if not 0 < len(indices) <= _MOST_MEMBERS or len(_RANGE.findall(factor)) > 1:
        raise ValueError(f"weights: '{factor}' should hold one range [first:end], of 1 to {_MOST_MEMBERS} members.")
    return [_RANGE.sub(f"[{index}]", factor) for index in indices]


def check_background(background: Background, regions: Collection[str]) -> None:
    for key, names in (("control", [background.control]), ("abcd", background.abcd or ())):
        for name in filter(None, names):
            if name not in regions:
                raise ValueError(f"background.{key}: there is no [regions.{name}]. {suggestion(name, regions)}")
    if background.abcd and (len(set(background.abcd)) < 3 or not background.control):
        raise ValueError("background.abcd: give three different regions, and background.control for the shape.")
