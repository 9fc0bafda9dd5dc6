"""Delphes's trees. Its cards have already identified and isolated the leptons."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import awkward as ak

from energypeak.processors._formats.format import Format, Statement, stated_cross_section

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile

_CROSS_SECTION = "Event.CrossSection"
_GRADES = ("Loose", "", "Medium", "Tight")


class Delphes(Format):
    name = schema = "Delphes"
    separator = "."
    weight = "Event.Weight"
    flavour = "Flavor"
    tagged_by_bits = True
    mets = ("MissingET", "PuppiMissingET")

    def recognises(self, names: Collection[str]) -> bool:
        return any(name.endswith(".PT") for name in names)

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        # The CMS Phase-2 cards write each lepton several times over, and the loosest is the one to veto.
        return {
            kind: tuple(f"{name}{grade}{pile_up}" for pile_up in ("", "CHS") for grade in _GRADES)
            for kind, name in (("electrons", "Electron"), ("muons", "Muon"))
        }

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        if _CROSS_SECTION not in file.branches() or not file.events:
            return Statement()
        # It is the generator's running estimate, so the last is the best.
        last = ak.ravel(file.read([_CROSS_SECTION], file.events - 1, file.events)[_CROSS_SECTION])
        return stated_cross_section(float(last[0]), _CROSS_SECTION) if len(last) else Statement()
