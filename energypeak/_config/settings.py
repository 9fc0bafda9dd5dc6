"""The tables of an analysis file. docs/settings.md describes every key."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from energypeak._config.validation import Count, NonNegative, Number, Positive, Table
from energypeak._errors import suggestion

MAX_BINS = 100_000

Visible: TypeAlias = Literal["bjet", "jet", "lepton"]
Way: TypeAlias = Literal["edge", "massless", "massless_edge", "known"]
SPECTRUM_OF: dict[Visible, str] = {"bjet": "energy", "jet": "jet_energy", "lepton": "lepton_energy"}


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("should be [low, high], with low below high")
    return pair


Name = Annotated[str, Field(min_length=1)]
Window = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]
Angle = Annotated[NonNegative, Field(le=math.pi)]


class Chain(Table):
    particles: Annotated[tuple[Name, ...], Field(min_length=2)]
    visible: tuple[Visible, ...] | None = None
    visible_masses: tuple[NonNegative, ...] | None = None
    parents: Annotated[Count, Field(ge=1, le=2)] = 2
    known: dict[str, NonNegative] = {}
    solve: Way = "known"

    @property
    def decaying(self) -> tuple[str, ...]:
        return self.particles[:-1]

    @property
    def emitted(self) -> tuple[Visible, ...]:
        default: Visible = "bjet"
        return self.visible or (default,) * len(self.decaying)

    @property
    def emitted_masses(self) -> tuple[float, ...]:
        return self.visible_masses or (0.0,) * len(self.decaying)

    @property
    def has_edge(self) -> bool:
        return len(self.decaying) == 2

    def completed(self, masses: Sequence[float]) -> tuple[float, ...]:
        """A known mass at the end of the chain may be left out of a list of masses."""
        last = self.known.get(self.particles[-1])
        return (*masses, last) if last is not None and len(masses) == len(self.decaying) else tuple(masses)

    def spectrum_of(self, particle: str) -> str:
        return SPECTRUM_OF[self.emitted[self.decaying.index(particle)]]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.particles)) < len(self.particles) or "edge" in self.particles:
            raise ValueError("give each of the particles its own name, other than 'edge'.")
        for key, values in (("visible", self.emitted), ("visible_masses", self.emitted_masses)):
            if len(values) != len(self.decaying):
                raise ValueError(f"{key} needs one entry for each of the {len(self.decaying)} decays.")
        for name in self.known:
            if name not in self.particles:
                raise ValueError(f"known.{name} is not one of the particles. {suggestion(name, self.particles)}")
        if len(self.known) > 1 or (self.solve == "known" and not self.known):
            raise ValueError(f"give exactly one known mass, such as known = {{{self.particles[-1]} = 100}}.")
        if self.solve != "known" and (not self.has_edge or any(self.emitted_masses)):
            raise ValueError(
                f'solve = "{self.solve}" needs two decays with massless visible particles. Use solve = "known".'
            )
        return self


class Input(Table):
    tree: Name | None = None
    jets: Name = "Jet"
    leptons: tuple[Name, ...] | None = None
    met: Name | None = None
    weight: Name | None = None
    scale_factors: tuple[Name, ...] = ()
    unseen: tuple[int, ...] = (1000022, 1000039)
    axis: Literal["energy", "log_energy"] = "energy"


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


class Fit(Table):
    peaks: Annotated[tuple[Name, ...], Field(min_length=1, max_length=4)]
    shape: Literal["peak", "log_gaussian", "cascade"] = "peak"
    tail: Literal["falling", "rising"] | None = None
    window: Window | None = None
    bin_width: Positive | None = None
    acceptance: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shape == "cascade" and self.tail:
            raise ValueError("the cascade shape takes no tail. Remove it.")
        return self


class Edge(Table):
    use: Literal["off", "measure", "constrain"] = "off"
    value: Positive | None = None
    error: NonNegative = 0.0

    @property
    def available(self) -> bool:
        return self.use != "off" or self.value is not None

    @property
    def measured(self) -> bool:
        return self.use != "off" and self.value is None


class Background(Table):
    shape: Literal["exp_sqrt", "template"] = "exp_sqrt"
    mode: Literal["fixed", "constrained", "free", "none"] = "fixed"
    uncertainty: NonNegative = 0.0
    control: Name | None = None
    abcd: tuple[Name, Name, Name] | None = None


class Systematics(Table):
    jet_scale: Annotated[Positive, Field(lt=1)] | None = None
    jet_resolution: Annotated[Positive, Field(lt=1)] | None = None
    weights: dict[str, Annotated[tuple[Name, ...], Field(min_length=1, max_length=2)]] = {}
    window: Annotated[Positive, Field(lt=0.5)] | None = None
    background: bool = False
    acceptance: bool = False
