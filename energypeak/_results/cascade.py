"""What a cascade fit says beyond its masses."""

from energypeak._config.fits import Solution
from energypeak._results.documents import Record
from energypeak._results.values import Mass, Value


class Assignment(Record):
    delta_chi2: float | None
    peaks: dict[str, Value]
    masses: dict[str, Mass]


class EdgeCheck(Record):
    """The cascade fitted with and without the edge."""

    delta_chi2: float
    agree: bool
    edge_from_energies: Value
    masses_without_edge: dict[str, Mass]


class Profile(Record):
    mass: list[float]
    delta_chi2: list[float]


class Regions(Record):
    """Closed surfaces in the space of the masses, by confidence level; their shadows are the 2D regions."""

    points: dict[str, list[list[float]]]
    triangles: list[list[int]]


class Mirror(Record):
    """Of the two solutions that a massive second visible particle allows."""

    chosen: Solution
    delta_chi2: float | None  # of the other; None if the settings chose, or the other has no fit
    masses: dict[str, Mass] | None  # the other's, unless it is excluded


class CascadeRecord(Record):
    ambiguous: bool
    best: Assignment
    runner_up: Assignment | None  # a three-body decay has no other
    mass_gap: Value
    edge_check: EdgeCheck | None
    profiles: dict[str, Profile]
    regions: Regions | None
    mirror: Mirror | None = None
