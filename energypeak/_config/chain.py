"""The decay chain: its particles, what each decay emits, and what is known."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from energypeak._config.validation import Count, Name, NonNegative, Number, Positive, Table
from energypeak._errors import suggestion
from energypeak._physics.dalitz import MatrixElement

# "bjet", "jet", "lepton", "photon", "tau", or the name of a [visible.NAME] table.
Visible: TypeAlias = Name
Way: TypeAlias = Literal["edge", "massless", "massless_edge", "known", "none"]
# The kinds that [objects] and [cuts] describe. For the spectrum of any kind, use `spectrum_name`.
SPECTRUM_OF: dict[Visible, str] = {"bjet": "energy", "jet": "jet_energy", "lepton": "lepton_energy"}

Polarisation = Annotated[Number, Field(ge=-1, le=1)]


def spectrum_name(kind: Visible) -> str:
    """The name of the histogram that holds the energies of one kind of visible particle.

    >>> spectrum_name("bjet"), spectrum_name("photon")
    ('energy', 'photon_energy')
    """
    return SPECTRUM_OF.get(kind, f"{kind}_energy")


def is_spectrum(name: str) -> bool:
    """Whether a histogram's name, without any folders, is that of some kind's spectrum."""
    return name == "energy" or name.endswith("_energy")


class Chain(Table):
    particles: Annotated[tuple[Name, ...], Field(min_length=2)]
    visible: tuple[Visible, ...] | None = None
    visible_masses: tuple[NonNegative, ...] | None = None
    parents: Annotated[Count, Field(ge=1, le=2)] = 2
    known: dict[str, NonNegative] = {}
    solve: Way = "known"
    bodies: Annotated[Count, Field(ge=2, le=3)] = 2
    matrix_element: MatrixElement = "flat"
    polarisation: Polarisation | tuple[Polarisation, Polarisation] = 0.0
    collision_energy: Positive | None = None  # √s of a lepton collider, in GeV

    @property
    def decaying(self) -> tuple[str, ...]:
        return self.particles[:-1]

    @property
    def emitted(self) -> tuple[Visible, ...]:
        default: Visible = "bjet"
        return self.visible or (default,) * self._visible_count

    @property
    def emitted_masses(self) -> tuple[float, ...]:
        """One for each decay."""
        return (self.visible_masses or (0.0,) * self._visible_count)[: len(self.decaying)]

    @property
    def steps(self) -> tuple[int, ...]:
        """For each visible particle of one chain, the decay that it comes from."""
        return tuple(at // (self.bodies - 1) for at in range(self._visible_count))

    @property
    def is_cascade(self) -> bool:
        return len(self.decaying) == 2

    @property
    def has_edge(self) -> bool:
        return self._visible_count == 2

    @property
    def assumed_polarisation(self) -> float:
        """Of a range, its middle."""
        return sum(self.polarisation) / 2 if isinstance(self.polarisation, tuple) else self.polarisation

    @property
    def _visible_count(self) -> int:
        return len(self.decaying) * (self.bodies - 1)

    def completed(self, masses: Sequence[float]) -> tuple[float, ...]:
        """A known mass at the end of the chain may be left out of a list of masses."""
        last = self.known.get(self.particles[-1])
        return (*masses, last) if last is not None and len(masses) == len(self.decaying) else tuple(masses)

    def spectrum_of(self, particle: str) -> str:
        return spectrum_name(self.emitted[self.decaying.index(particle)])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.particles)) < len(self.particles) or "edge" in self.particles:
            raise ValueError("give each of the particles its own name, other than 'edge'.")
        if self.bodies == 3:
            self._check_three_body()
        elif self.matrix_element != "flat":
            raise ValueError("matrix_element is for a three-body decay. Set bodies = 3, or remove it.")
        for key, values in (("visible", self.visible), ("visible_masses", self.visible_masses)):
            if values is not None and len(values) != self._visible_count:
                raise ValueError(f"{key} needs one entry for each of the {self._visible_count} visible particles.")
        if isinstance(self.polarisation, tuple) and self.polarisation[0] >= self.polarisation[1]:
            raise ValueError("a range of polarisation is [low, high], with low below high.")
        for name in self.known:
            if name not in self.particles:
                raise ValueError(f"known.{name} is not one of the particles. {suggestion(name, self.particles)}")
        if self.collision_energy:
            self._check_collider()
        elif len(self.known) > 1 or (self.solve == "known" and not self.known):
            raise ValueError(f"give exactly one known mass, such as known = {{{self.particles[-1]} = 100}}.")
        if self.solve == "none" and self.known:
            raise ValueError('solve = "none" measures the peaks alone, and would ignore the known mass. Remove one.')
        if self.solve not in ("known", "none") and not self.has_edge:
            raise ValueError(f'solve = "{self.solve}" needs two decays. Use solve = "known".')
        return self

    def _check_collider(self) -> None:
        if len(self.particles) != 2 or self.bodies != 2 or self.parents != 2:
            raise ValueError("collision_energy is for a pair of parents with one two-body decay each. Remove it.")
        if self.known or self.solve != "known":
            raise ValueError("with collision_energy, both masses are measured. Remove known and solve.")
        if self.polarisation:
            raise ValueError("with collision_energy, a polarisation does not move the masses. Remove it.")

    def _check_three_body(self) -> None:
        if len(self.particles) != 2:
            raise ValueError("bodies = 3 is for one decay. List two particles, the parent and what escapes.")
        if len(set(self.emitted)) > 1 or any(self.visible_masses or ()):
            raise ValueError("bodies = 3 needs two visible particles of one kind, and no visible_masses.")
        if self.polarisation:
            raise ValueError("the polarisation of a three-body decay depends on its matrix element. Remove it.")
        if self.solve != "edge":
            raise ValueError('bodies = 3 needs solve = "edge".')
