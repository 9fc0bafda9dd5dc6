"""Which collections hold a file's leptons."""

import re
from collections.abc import Collection

from energypeak._config.reading import Input
from energypeak._io.faults import BadFile
from energypeak.processors._formats.format import Format, TextFormat
from energypeak.processors._formats.identified import Identified, identified
from energypeak.processors._formats.momenta import collections_of, whole_momenta

_LEPTON_LIKE = re.compile(r"(?i)electron|muon|lep|^el$|^mu$")


def lepton_like(names: Collection[str]) -> list[str]:
    return [name for name in collections_of(names) if _LEPTON_LIKE.search(name)]


def lepton_collections(names: Collection[str], format: Format, settings: Input) -> tuple[list[str], list[str]]:
    """The collections to read, and warnings of those that were not found."""
    if settings.leptons is not None and not isinstance(format, TextFormat):
        return list(settings.leptons), []
    present = collections_of(names)
    kinds = {
        kind: next((name for name in candidates if name in present), None)
        for kind, candidates in format.leptons(settings.jets).items()
    }
    found = list(dict.fromkeys(filter(None, kinds.values())))
    missing = [kind for kind, name in kinds.items() if name is None]
    if not missing or (found and not format.reconstructed):
        return found, []
    others = ", ".join(name for name in lepton_like(names) if name not in found)
    what = f"collection of {' or '.join(missing)}" if found else "lepton collection"
    remedy = "Name its leptons in input.leptons" + (f"; it has {others}." if others else ", where [] means none.")
    return found, [f"has no {what} that is known by name, so these are neither counted nor vetoed. {remedy}"]


def find_leptons(
    names: Collection[str], format: Format, settings: Input, file: str
) -> tuple[list[Identified], list[str]]:
    """The veto leptons of each collection, and warnings."""
    collections, warnings = lepton_collections(names, format, settings)
    found = []
    for collection in collections:
        momenta = whole_momenta(names, format, collection, file, mass_needed=False)
        if not momenta:
            listed = ", ".join(lepton_like(names) or collections_of(names)) or "none"
            raise BadFile(file, f"has no '{collection}' collection. Set input.leptons to what it has: {listed}.")
        leptons, doubts = identified(names, format, collection, momenta, settings, "lepton")
        found.append(leptons)
        warnings += doubts
    return found, warnings
