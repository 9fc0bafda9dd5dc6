"""The formats that are read. A new one is a module and a line here."""

from collections.abc import Collection

from energypeak.processors._formats import delphes, flat, hepmc, les_houches, lhco, nanoaod, simulated
from energypeak.processors._formats.format import Format, TextFormat

# The first that recognises a file reads it.
FORMATS: tuple[Format, ...] = (
    hepmc.HepMC(),  # which may quote a Les Houches header
    les_houches.LesHouches(),
    lhco.LHCO(),
    delphes.Delphes(),
    simulated.Simulated(),
    nanoaod.NanoAOD(),
    flat.FlatNtuple(),
)
TEXT_FORMATS = tuple(format for format in FORMATS if isinstance(format, TextFormat))


def format_of(names: Collection[str]) -> Format:
    return next(format for format in FORMATS if format.recognises(names))
