"""What can be simulated, as Pythia settings."""

import itertools
import math
from dataclasses import dataclass

from energypeak._errors import InputError, suggestion
from energypeak._simulation.gluino_decays import GLUINO, NEUTRALINO, SBOTTOM, check_options, decay_tables, new_particles
from energypeak._simulation.weights import weight_settings

_MASS_NAMES = {
    "gluino": ("gluino", "sbottom", "neutralino"),
    "gluino-3body": ("gluino", "neutralino"),
    "top": ("top",),
    "z4b": (),
}
_B_MASS, _W_MASS = 4.8, 80.37  # as in the top preset
COLLISION_ENERGY = 14000.0  # GeV
_HIGHEST_COLLISION_ENERGY = 100_000.0
# The other squarks are never produced, but their exchange lowers the quark-initiated rate.
_OTHER_SQUARK_MASS = 5000.0
_LEAST_STAND_IN_PT = 120  # GeV
_OTHER_SQUARKS = (1000001, 1000002, 1000003, 1000004, 1000006, *range(2000001, 2000007))


@dataclass(frozen=True)
class Process:
    name: str
    masses: tuple[float, ...] = ()
    hadronise: bool = False
    polarisation: float = 0.0
    visible_masses: tuple[float, ...] = ()
    collision_energy: float = COLLISION_ENERGY
    multiple_interactions: bool = False
    weights: bool = False  # for systematic errors

    def __post_init__(self) -> None:
        if self.name not in _MASS_NAMES:
            raise InputError(f"There is no process '{self.name}'. {suggestion(self.name, _MASS_NAMES)}")
        names = _MASS_NAMES[self.name]
        if len(self.masses) != len(names):
            wanted = f"give --masses {' '.join(names).upper()}" if names else "leave --masses out"
            raise InputError(f"The number of masses for {self.name} is {len(names)}, not {len(self.masses)}: {wanted}.")
        chain = self.true_masses
        if not all(math.isfinite(mass) and 0 <= mass < _OTHER_SQUARK_MASS for mass in chain):
            raise InputError(f"--masses must lie between 0 and {_OTHER_SQUARK_MASS:g} GeV.")
        check_options(self.name, self.polarisation, self.visible_masses, hadronise=self.hadronise)
        emitted = self.visible_masses or (_B_MASS * (2 if self.is_three_body else 1),) * 2
        for (parent, daughter), visible in zip(itertools.pairwise(chain), emitted, strict=False):
            if parent - daughter < visible + 1:
                raise InputError(
                    f"--masses: {parent:g} GeV cannot decay to {daughter:g} GeV and {visible:g} GeV more. "
                    f"Give the heaviest first, each at least {visible + 1:g} GeV above the next."
                )
        self._check_collisions()

    def _check_collisions(self) -> None:
        threshold = 2 * max(self.masses, default=_LEAST_STAND_IN_PT)
        if not threshold < self.collision_energy <= _HIGHEST_COLLISION_ENERGY:
            raise InputError(
                f"--collision-energy is {self.collision_energy:g}. Give it in GeV, above this process's threshold of "
                f"{threshold:g} and up to {_HIGHEST_COLLISION_ENERGY:g}."
            )
        if self.is_stand_in and self.collision_energy != COLLISION_ENERGY:
            raise InputError("--collision-energy: z4b is scaled to the paper's rate at 14 TeV. Leave it out.")
        for flag, given in (("--multiple-interactions", self.multiple_interactions), ("--weights", self.weights)):
            if given and (self.is_stand_in or not self.hadronise):
                raise InputError(
                    f"{flag} changes only the jets of a signal with --hadronise. Add that, or leave it out."
                )

    @property
    def true_masses(self) -> tuple[float, ...]:
        return (*self.masses, _W_MASS) if self.name == "top" else self.masses

    @property
    def is_stand_in(self) -> bool:
        return self.name == "z4b"

    @property
    def is_three_body(self) -> bool:
        return self.name == "gluino-3body"

    @property
    def showered(self) -> bool:
        return self.hadronise or self.is_stand_in

    @property
    def label(self) -> str:
        words = [f"{mass:g}" for mass in self.masses] + [f"visible{mass:g}" for mass in self.visible_masses]
        words += [f"polarised{self.polarisation:g}"] if self.polarisation else []
        words += [f"{self.collision_energy / 1000:g}TeV"] if self.collision_energy != COLLISION_ENERGY else []
        words += ["mpi"] if self.multiple_interactions else []
        name = "z4b_stand_in" if self.is_stand_in else self.name
        return "_".join([name, *words, *(["jets"] if self.hadronise else [])]).replace(".", "p")

    def settings(self) -> list[str]:
        common = [
            f"Beams:eCM = {self.collision_energy}",
            "PDF:pSet = 8",  # CTEQ6L1, as in the paper
            f"PartonLevel:all = {'on' if self.showered else 'off'}",
            f"PartonLevel:MPI = {'on' if self.multiple_interactions else 'off'}",
            f"HadronLevel:all = {'on' if self.hadronise else 'off'}",
            *(weight_settings() if self.weights else ()),
        ]
        if self.name.startswith("gluino"):
            production = ["SUSY:gg2gluinogluino = on", "SUSY:qqbar2gluinogluino = on"]
            return [*common, *production, *new_particles(self.visible_masses)]
        if self.name == "top":
            return [
                *common,
                "Top:gg2ttbar = on",
                "Top:qqbar2ttbar = on",
                f"6:m0 = {self.masses[0]}",
                f"24:m0 = {_W_MASS}",
            ]
        return [
            *common,
            "WeakBosonAndParton:qqbar2gmZg = on",
            "WeakBosonAndParton:qg2gmZq = on",
            "23:onMode = off",
            "23:onIfAny = 12 14 16",
            f"PhaseSpace:pTHatMin = {_LEAST_STAND_IN_PT}",
        ]

    def slha(self) -> str | None:
        """Masses, no mixing, and the decays."""
        if not self.name.startswith("gluino"):
            return None
        sbottom = _OTHER_SQUARK_MASS if self.is_three_body else self.masses[1]
        masses = {GLUINO: self.masses[0], SBOTTOM: sbottom, NEUTRALINO: self.masses[-1]}
        masses |= dict.fromkeys(_OTHER_SQUARKS, _OTHER_SQUARK_MASS)
        lines = ["BLOCK MODSEL", " 1 0", "BLOCK MINPAR", " 3 10.0", "BLOCK HMIX", " 1 1000.0", " 2 10.0"]
        lines += ["BLOCK ALPHA", " -0.1", "BLOCK MASS", *(f" {code} {mass}" for code, mass in masses.items())]
        for block, size in (("STOPMIX", 2), ("SBOTMIX", 2), ("STAUMIX", 2), ("UMIX", 2), ("VMIX", 2), ("NMIX", 4)):
            cells = itertools.product(range(1, size + 1), repeat=2)
            lines += [f"BLOCK {block}", *(f" {row} {column} {float(row == column)}" for row, column in cells)]
        lines += decay_tables(three_body=self.is_three_body, heavy_visible=bool(self.visible_masses))
        return "\n".join(lines) + "\n"
