"""The branches that hold a collection's momenta, in whichever coordinates and spelling."""

import functools
import re
from collections.abc import Collection, Mapping

from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import NOMINAL_SUFFIXES, Format

# By coordinate: pt, eta, phi or px, py, pz; and mass or energy, unless the objects are massless.
Momenta = Mapping[str, str]

# Each in order of preference. The long ones are the members of ROOT's and EDM4hep's vectors.
_SPELLINGS = {
    "pt": ("pt", "PT", "Pt", "pT", "fCoordinates.fPt"),
    "eta": ("eta", "Eta", "fCoordinates.fEta"),
    "phi": ("phi", "Phi", "fCoordinates.fPhi"),
    "px": ("px", "Px", "fCoordinates.fX", "fP.fX", "fX", "momentum.x"),
    "py": ("py", "Py", "fCoordinates.fY", "fP.fY", "fY", "momentum.y"),
    "pz": ("pz", "Pz", "fCoordinates.fZ", "fP.fZ", "fZ", "momentum.z"),
    "mass": ("mass", "Mass", "m", "M", "fCoordinates.fM"),
    "energy": ("E", "e", "energy", "Energy", "fCoordinates.fE", "fCoordinates.fT", "fE"),
    "met": ("MET", "et", "met"),
}
# Parquet's nested fields are joined with underscores.
_LEAVES = {
    leaf: (coordinate, rank)
    for coordinate, spellings in _SPELLINGS.items()
    for rank, spelling in enumerate(spellings)
    for leaf in (spelling, spelling.replace(".", "_"))
}
_COORDINATE = re.compile(
    rf"(?P<collection>.+?)(AuxDyn\.|[._])(?P<leaf>{'|'.join(map(re.escape, _LEAVES))})"
    rf"(?P<suffix>{'|'.join(NOMINAL_SUFFIXES)})"
)
_POLAR = ("pt", "eta", "phi")
_CARTESIAN = ("px", "py", "pz")


@functools.lru_cache(maxsize=8)
def _coordinates(names: frozenset[str]) -> dict[str, dict[str, str]]:
    """By collection and coordinate, the best branch. The files of a dataset mostly share one answer."""
    ranked = []
    for match in filter(None, map(_COORDINATE.fullmatch, names)):
        coordinate, rank = _LEAVES[match["leaf"]]
        ranked.append((NOMINAL_SUFFIXES.index(match["suffix"]), rank, match[0], match["collection"], coordinate))
    found: dict[str, dict[str, str]] = {}
    for *_, branch, collection, coordinate in sorted(ranked):
        found.setdefault(collection, {}).setdefault(coordinate, branch)
    return found


def _found(names: Collection[str], collection: str, *coordinates: str) -> dict[str, str]:
    branches = _coordinates(frozenset(names)).get(collection, {})
    return {coordinate: branches[coordinate] for coordinate in coordinates if coordinate in branches}


def momentum_branches(names: Collection[str], collection: str) -> dict[str, str]:
    """As much of the better-filled set of coordinates as there is."""
    three = max(_found(names, collection, *_POLAR), _found(names, collection, *_CARTESIAN), key=len)
    fourth = _found(names, collection, "mass") or _found(names, collection, "energy")
    return three | fourth


def lacking(momenta: Momenta, format: Format, collection: str, *, mass_needed: bool) -> str | None:
    """The name that the first missing branch would have."""
    wanted = list(_CARTESIAN if momenta.keys() & _CARTESIAN else _POLAR)
    if mass_needed and "energy" not in momenta:
        wanted.append("mass")
    missing = [coordinate for coordinate in wanted if coordinate not in momenta]
    if not missing:
        return None
    capitals = any(branch[len(collection) + 1].isupper() for branch in list(momenta.values())[:1])
    return format.branch(collection, _SPELLINGS[missing[0]][capitals])


def whole_momenta(names: Collection[str], format: Format, collection: str, file: str, *, mass_needed: bool) -> Momenta:
    """Nothing if the file has no such collection. One that lacks a coordinate is refused."""
    momenta = momentum_branches(names, collection)
    missing = lacking(momenta, format, collection, mass_needed=mass_needed) if momenta else None
    if missing:
        instead = ", nor an energy in its place" if missing.lower().endswith("mass") else ""
        raise BadFile(file, f"has no branch '{missing}'{instead}. Keep it when skimming.")
    return momenta


def met_branches(names: Collection[str], collection: str) -> dict[str, str]:
    """pt and phi, or px and py; nothing if the collection is not whole."""
    sizes = list(_found(names, collection, "pt", "met").values())
    sizes += [collection + suffix for suffix in NOMINAL_SUFFIXES if collection + suffix in names]
    direction = _found(names, collection, "phi")
    if sizes and direction:
        return {"pt": sizes[0], **direction}
    cartesian = _found(names, collection, "px", "py")
    return cartesian if len(cartesian) == 2 else {}


def _prefixes(names: Collection[str]) -> list[str]:
    """Neither uproot's counters, nor the further momenta that ATLAS keeps inside a collection."""
    found = _coordinates(frozenset(names))
    return sorted(name for name in found if not (name[:1] == "n" and name[1:] in found) and "AuxDyn." not in name)


def collections_of(names: Collection[str]) -> list[str]:
    """Those that have a momentum in three dimensions."""
    found = _coordinates(frozenset(names))
    return [name for name in _prefixes(names) if found[name].keys() >= {*_POLAR} or found[name].keys() >= {*_CARTESIAN}]


def met_collections(names: Collection[str]) -> list[str]:
    return [
        name
        for name in _prefixes(names)
        if (name.lower().startswith("met") or any(word in name for word in ("MET", "Missing")))
        and "Jet" not in name
        and met_branches(names, name)
    ]
