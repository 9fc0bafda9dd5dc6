"""The selection: objects, tags, cuts, regions and the stored bins."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from energypeak._config.validation import Count, Name, NonNegative, Number, Positive, Table

MAX_BINS = 100_000


Angle = Annotated[NonNegative, Field(le=math.pi)]


class Objects(Table):
    jet_pt: NonNegative = 30.0
    jet_eta: Positive = 5.0
    lepton_pt: NonNegative = 10.0
    lepton_eta: Positive = 3.0
    merge_jets: Positive | None = None
    merge_leptons: Positive | None = None


class Tagging(Table):
    method: Literal["auto", "weight", "random", "discriminant", "bit"] = "auto"
    efficiency: Annotated[Positive, Field(le=1)] = 1.0
    seed: Annotated[Count, Field(lt=2**63)] = 0
    discriminant: Name | None = None
    threshold: Number | None = None
    bit: Annotated[Count, Field(le=31)] = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [self.discriminant is not None, self.threshold is not None]
        if (any(given) or self.method == "discriminant") and not all(given):
            raise ValueError("give both discriminant and threshold.")
        if any(given) and self.method not in ("auto", "discriminant"):
            raise ValueError(f'method = "{self.method}" would ignore the discriminant. Remove one of them.')
        return self


class Multiplicity(Table):
    min: Annotated[Count, Field(le=100)] = 0
    max: Count | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max is not None and self.max < self.min:
            raise ValueError(f"min ({self.min}) is above max ({self.max}). Change one of them.")
        return self


def _exactly(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("<", ">", "≥", "≤")):
        raise ValueError("should be a number, or a range as in { min = 2 } or { min = 2, max = 4 }")
    return {"min": value, "max": value} if isinstance(value, int | float | str) else value


Counted = Annotated[Multiplicity, BeforeValidator(_exactly)]
MULTIPLICITIES = ("bjets", "light_jets", "leptons", "count")


class Cuts(Table):
    bjets: Counted | None = None
    delta_r: Positive | None = None
    light_jets: Counted | None = None
    leptons: Counted | None = None
    met: NonNegative | None = None
    met_max: Positive | None = None
    delta_phi: Angle | None = None
    delta_phi_max: Angle | None = None

    @property
    def needs_met(self) -> bool:
        return any(cut is not None for cut in (self.met, self.met_max, self.delta_phi, self.delta_phi_max))

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for key in ("met", "delta_phi"):
            low, high = getattr(self, key), getattr(self, f"{key}_max")
            if low is not None and high is not None and high <= low:
                raise ValueError(f"{key}_max ({high:g}) is not above {key} ({low:g}). Lower {key}, or set it false.")
        return self


class Region(Table):
    cuts: Cuts
    tagging: Tagging


class Binning(Table):
    width: Positive = 1.0
    max: Positive = 4000.0

    @property
    def bins(self) -> int:
        return round(self.max / self.width)

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if not 1 <= self.max / self.width <= MAX_BINS:
            raise ValueError(f"max / width must give 1 to {MAX_BINS} bins. Change width.")
        return self


class Control(Table):
    """The bins of one control histogram."""

    bins: Annotated[Count, Field(ge=1, le=MAX_BINS)] = 40
    range: tuple[Number, Number]
    label: Name | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.range[0] >= self.range[1]:
            raise ValueError("range should be [low, high], with low below high.")
        return self
