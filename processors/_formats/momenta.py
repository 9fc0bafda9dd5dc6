"""The branches that hold a collection's momenta, in whichever coordinates and spelling."""

from collections.abc import Collection, Mapping

from energypeak.processors._formats.format import Format

# By coordinate: pt, eta, phi or px, py, pz; and mass or energy, unless the objects are massless.
Momenta = Mapping[str, str]

_SPELLINGS = {
    "pt": ("pt", "PT", "Pt", "pT"),
    "eta": ("eta", "Eta"),
    "phi": ("phi", "Phi"),
    "px": ("px", "Px"),
    "py": ("py", "Py"),
    "pz": ("pz", "Pz"),
    "mass": ("mass", "Mass", "m", "M"),
    "energy": ("E", "e", "energy", "Energy"),
    "met": ("pt", "MET", "et", "met", "Pt"),
}


def _found(names: Collection[str], format: Format, collection: str, *coordinates: str) -> dict[str, str]:
    spelt = {c: [format.branch(collection, leaf) for leaf in _SPELLINGS[c]] for c in coordinates}
    return {c: branch for c in coordinates if (branch := next((b for b in spelt[c] if b in names), None))}


def momentum_branches(names: Collection[str], format: Format, collection: str) -> dict[str, str]:
    """As much of the better-filled set of coordinates as there is."""
    sets = (_found(names, format, collection, *set_) for set_ in (("pt", "eta", "phi"), ("px", "py", "pz")))
    fourth = _found(names, format, collection, "mass") or _found(names, format, collection, "energy")
    return max(sets, key=len) | fourth


def lacking(momenta: Momenta, format: Format, collection: str, *, mass_needed: bool) -> str | None:
    """The name that the first missing branch would have."""
    wanted = ["px", "py", "pz"] if momenta.keys() & {"px", "py", "pz"} else ["pt", "eta", "phi"]
    wanted += ["mass"] if mass_needed and "energy" not in momenta else []
    if not (missing := [coordinate for coordinate in wanted if coordinate not in momenta]):
        return None
    capitals = any(branch[len(collection) + 1].isupper() for branch in list(momenta.values())[:1])
    return format.branch(collection, _SPELLINGS[missing[0]][capitals])


def met_branches(names: Collection[str], format: Format, collection: str) -> dict[str, str]:
    """pt and phi, or px and py; nothing if the collection is not whole."""
    polar = {"pt": _found(names, format, collection, "met").get("met", collection)}
    polar |= _found(names, format, collection, "phi")
    if len(polar) == 2 and polar["pt"] in names:
        return polar
    cartesian = _found(names, format, collection, "px", "py")
    return cartesian if len(cartesian) == 2 else {}


def _prefixes(names: Collection[str], format: Format) -> list[str]:
    ends = tuple(format.branch("", leaf) for leaf in (*_SPELLINGS["phi"], *_SPELLINGS["py"]))
    found = {name.rpartition(format.separator)[0] for name in names if name.endswith(ends)}
    return sorted(name for name in found if not (name[:1] == "n" and name[1:] in found))  # not uproot's counters


def collections_of(names: Collection[str], format: Format) -> list[str]:
    """Those that have a momentum in three dimensions."""
    return [
        name
        for name in _prefixes(names, format)
        if not lacking(momentum_branches(names, format, name), format, name, mass_needed=False)
    ]


def met_collections(names: Collection[str], format: Format) -> list[str]:
    return [
        name
        for name in _prefixes(names, format)
        if (name.lower().startswith("met") or any(word in name for word in ("MET", "Missing")))
        and "Jet" not in name
        and met_branches(names, format, name)
    ]
