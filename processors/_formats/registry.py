"""The formats that are read. A new one is a module and a line here."""

import functools
from collections.abc import Collection

from energypeak.processors._formats import (
    atlas_ntuples,
    delphes,
    edm4hep,
    flat,
    hepmc,
    les_houches,
    lhco,
    nanoaod,
    physlite,
    simulated,
)
from energypeak.processors._formats.format import Format, TextFormat

# The first that recognises a file reads it.
FORMATS: tuple[Format, ...] = (
    hepmc.HepMC(),  # which may quote a Les Houches header
    les_houches.LesHouches(),
    lhco.LHCO(),
    delphes.Delphes(),
    simulated.Simulated(),
    physlite.Physlite(),
    edm4hep.EDM4hep(),
    nanoaod.NanoAOD(),
    atlas_ntuples.OpenData2020(),
    atlas_ntuples.OpenData2025(),
    atlas_ntuples.TopCPToolkit(),
    flat.FlatNtuple(),
)
TEXT_FORMATS = tuple(format for format in FORMATS if isinstance(format, TextFormat))


def format_of(names: Collection[str]) -> Format:
    return _format_of(frozenset(names))


@functools.lru_cache(maxsize=8)
def _format_of(names: frozenset[str]) -> Format:
    return next(format for format in FORMATS if format.recognises(names))
