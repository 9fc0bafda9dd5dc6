"""The decay chain: its particles, what each decay emits, and what is known."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from energypeak._config.validation import Count, Name, NonNegative, Table
from energypeak._errors import suggestion

Visible: TypeAlias = Literal["bjet", "jet", "lepton"]
Way: TypeAlias = Literal["edge", "massless", "massless_edge", "known"]
SPECTRUM_OF: dict[Visible, str] = {"bjet": "energy", "jet": "jet_energy", "lepton": "lepton_energy"}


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
