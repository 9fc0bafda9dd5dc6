"""How a simulated gluino decays: in two steps or at once, polarised or not, and to what."""

from typing import Any

import numpy as np

from energypeak._errors import InputError

GLUINO, SBOTTOM, NEUTRALINO, B_QUARK = 1000021, 1000005, 1000022, 5
# Stable quarks, like the b but for their masses, which stand in for the first and the second visible particle.
HEAVY_VISIBLE = (9000001, 9000002)


def check_options(name: str, polarisation: float, visible_masses: tuple[float, ...], *, hadronise: bool) -> None:
    for flag, given in (("--polarisation", polarisation), ("--visible-masses", visible_masses)):
        if given and name != "gluino":
            raise InputError(f"{flag} is for the two-step decay of the process gluino, not for {name}. Leave it out.")
    if not -1 <= polarisation <= 1:
        raise InputError(f"--polarisation is {polarisation:g}. Give a value from -1 to 1.")
    if visible_masses and not (len(visible_masses) == 2 and all(mass >= 0 for mass in visible_masses)):
        raise InputError("--visible-masses: give two that are not negative, the gluino's daughter first.")
    if visible_masses and hadronise:
        raise InputError(
            "--visible-masses cannot be combined with --hadronise: the jets would depend on what the heavy "
            "particles are and how they decay. Leave one out."
        )


def new_particles(visible_masses: tuple[float, ...]) -> list[str]:
    """Pythia settings: names, spin, charge and colour types, and the mass."""
    pairs = zip(HEAVY_VISIBLE, visible_masses, strict=False)
    return [f"{code}:new = v{code} v{code}bar 2 -1 1 {mass}" for code, mass in pairs]


def decay_tables(*, three_body: bool, heavy_visible: bool) -> list[str]:
    """SLHA lines for forced, narrow decays. Pythia spreads a gluino's three daughters evenly over the Dalitz plot."""
    first, second = HEAVY_VISIBLE if heavy_visible else (B_QUARK, B_QUARK)
    lines = [f" 0.5 2 {SBOTTOM} {-first}", f" 0.5 2 {-SBOTTOM} {first}"]
    lines += [f"DECAY {SBOTTOM} 0.01", f" 1.0 2 {NEUTRALINO} {second}"]
    if three_body:
        lines = [f" 1.0 3 {NEUTRALINO} {B_QUARK} {-B_QUARK}"]
    return [f"DECAY {GLUINO} 0.01", *lines, f"DECAY {NEUTRALINO} 0.0"]


def chance_if_polarised(event: Any, polarisation: float) -> float:
    """Pythia decays gluinos isotropically. Events kept with this chance follow 1 + P cos θ in each decay instead.

    θ lies between the visible daughter, in the gluino's rest frame, and the gluino's flight in the laboratory.
    """
    chance = 1.0
    for index in (5, 6):  # the hard process's outgoing particles
        gluino = event[event[index].iBotCopyId()]
        visible = next(event[at] for at in gluino.daughterList() if event[at].idAbs() != SBOTTOM).p()
        visible.bstback(gluino.p())
        flight, direction = (np.array([p.px(), p.py(), p.pz()]) / p.pAbs() for p in (gluino, visible))
        chance *= (1 + polarisation * float(flight @ direction)) / (1 + abs(polarisation))
    return chance
