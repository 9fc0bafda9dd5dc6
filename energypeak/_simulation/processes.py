"""What can be simulated, as Pythia settings."""

import itertools
import math
from dataclasses import dataclass

from energypeak._errors import InputError, suggestion

NEUTRALINO = 1000022
_MASS_NAMES = {"gluino": ("gluino", "sbottom", "neutralino"), "top": ("top",), "z4b": ()}
_B_MASS, _W_MASS = 4.8, 80.37  # as in the top preset
_COLLISION_ENERGY = 14000.0
# The other squarks are never produced, but their exchange lowers the quark-initiated rate.
_OTHER_SQUARK_MASS = 5000.0
_OTHER_SQUARKS = (1000001, 1000002, 1000003, 1000004, 1000006, *range(2000001, 2000007))


@dataclass(frozen=True)
class Process:
    name: str
    masses: tuple[float, ...] = ()
    hadronise: bool = False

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
        for parent, daughter in itertools.pairwise(chain):
            if parent - daughter < _B_MASS + 1:
                raise InputError(
                    f"--masses: {parent:g} GeV cannot decay to {daughter:g} GeV and a b quark. "
                    f"Give the heaviest first, each at least {_B_MASS + 1:g} GeV above the next."
                )

    @property
    def true_masses(self) -> tuple[float, ...]:
        return (*self.masses, _W_MASS) if self.name == "top" else self.masses

    @property
    def is_stand_in(self) -> bool:
        return self.name == "z4b"

    @property
    def showered(self) -> bool:
        return self.hadronise or self.is_stand_in

    @property
    def label(self) -> str:
        masses = [f"{mass:g}".replace(".", "p") for mass in self.masses]
        name = "z4b_stand_in" if self.is_stand_in else self.name
        return "_".join([name, *masses, *(["jets"] if self.hadronise else [])])

    def settings(self) -> list[str]:
        common = [
            f"Beams:eCM = {_COLLISION_ENERGY}",
            "PDF:pSet = 8",  # CTEQ6L1, as in the paper
            f"PartonLevel:all = {'on' if self.showered else 'off'}",
            "PartonLevel:MPI = off",
            f"HadronLevel:all = {'on' if self.hadronise else 'off'}",
        ]
        if self.name == "gluino":
            return [*common, "SUSY:gg2gluinogluino = on", "SUSY:qqbar2gluinogluino = on"]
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
            "PhaseSpace:pTHatMin = 120",
        ]

    def slha(self) -> str | None:
        """Masses, no mixing, and the two forced, narrow decays."""
        if self.name != "gluino":
            return None
        masses = dict(zip((1000021, 1000005, NEUTRALINO), self.masses, strict=True))
        masses |= dict.fromkeys(_OTHER_SQUARKS, _OTHER_SQUARK_MASS)
        lines = ["BLOCK MODSEL", " 1 0", "BLOCK MINPAR", " 3 10.0", "BLOCK HMIX", " 1 1000.0", " 2 10.0"]
        lines += ["BLOCK ALPHA", " -0.1", "BLOCK MASS", *(f" {code} {mass}" for code, mass in masses.items())]
        for block, size in (("STOPMIX", 2), ("SBOTMIX", 2), ("STAUMIX", 2), ("UMIX", 2), ("VMIX", 2), ("NMIX", 4)):
            cells = itertools.product(range(1, size + 1), repeat=2)
            lines += [f"BLOCK {block}", *(f" {row} {column} {float(row == column)}" for row, column in cells)]
        lines += ["DECAY 1000021 0.01", " 0.5 2 1000005 -5", " 0.5 2 -1000005 5"]
        lines += ["DECAY 1000005 0.01", f" 1.0 2 {NEUTRALINO} 5", f"DECAY {NEUTRALINO} 0.0"]
        return "\n".join(lines) + "\n"
