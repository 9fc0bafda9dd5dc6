"""Delphes's trees. Its cards have already identified and isolated the leptons."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak.processors._formats.format import FileTraits, Format, GeneratorRecord, Statement
from energypeak.processors._formats.running_rates import COMPARED_EVENTS, final_cross_section, summed_weight
from energypeak.processors._formats.weights import WeightTerm, factor_terms

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile

_CROSS_SECTION = "Event.CrossSection"
_FIRST_WEIGHT = "Event.Weight"
_ALL_WEIGHTS = "Weight.Weight"
_WEIGHT_IDS = "Weight.ID"  # only from Les Houches events, whose own weight is always the nominal one
_GRADES = ("Loose", "", "Medium", "Tight")


class Delphes(Format):
    name = schema = "Delphes"
    separator = "."
    weight = _FIRST_WEIGHT
    flavour = "Flavor"
    tagged_by_bits = True
    mets = ("MissingET", "PuppiMissingET")
    record = GeneratorRecord("Particle", ("PID", "Status", "M1"))

    def recognises(self, names: Collection[str]) -> bool:
        return any(name.endswith(".PT") for name in names)

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        return {"electrons": _graded("Electron"), "muons": _graded("Muon")}

    def photons(self, jets: str) -> tuple[str, ...]:
        return _graded("Photon")

    def findings(self, file: "EventFile") -> FileTraits:
        """Delphes copies HepMC's first weight to Event.Weight, and from MadGraph that is a variation."""
        weights = _first_weights(file)
        nominal = _nominal_position(file, weights)
        if nominal is None or np.array_equal(weights[:, nominal], weights[:, 0]):
            return FileTraits()
        return FileTraits(weight=f"{_ALL_WEIGHTS}[{nominal}]")

    def doubts_without_findings(self, names: Collection[str]) -> list[str]:
        if _ALL_WEIGHTS not in names or _WEIGHT_IDS in names:
            return []
        return [
            f"is weighted by {_FIRST_WEIGHT}, which from MadGraph is a variation. `energypeak inspect` finds the "
            "nominal weight: name it in input.weight."
        ]

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        weights = _first_weights(file)
        nominal = _nominal_position(file, weights)
        weight = self.findings(file).weight or _FIRST_WEIGHT
        statement = _cross_section(file, weight)
        positions = range(weights.shape[1])
        if nominal is None and (weights != weights[:, :1]).any():
            doubt = (
                f"has {len(positions)} weights in {_ALL_WEIGHTS}, and nothing shows which is the nominal one, so the "
                f"first is used. From MadGraph's HepMC 2 files it is the last, {_ALL_WEIGHTS}[{positions[-1]}]. "
                "Name it in input.weight."
            )
            return replace(statement, weight_doubt=doubt)
        alike = [
            f"{_ALL_WEIGHTS}[{at}]" for at in positions if np.array_equal(weights[:, at], weights[:, nominal or 0])
        ]
        own_rates = dict.fromkeys(alike, statement.xsec_fb) if statement.xsec_fb else {}
        return replace(statement, xsec_fb_by_weight=own_rates)


def _graded(name: str) -> tuple[str, ...]:
    """The CMS Phase-2 cards write each lepton and photon several times over, and the loosest comes first."""
    return tuple(f"{name}{grade}{pile_up}" for pile_up in ("", "CHS") for grade in _GRADES)


def _first_weights(file: "EventFile") -> Array:
    """HepMC's weights in the first events, of shape (event, weight); none unless Event.Weight is the first."""
    count = min(file.events, COMPARED_EVENTS)
    none = np.zeros((count, 0))
    names = file.branches()
    if not count or not {_ALL_WEIGHTS, _FIRST_WEIGHT} <= names or _WEIGHT_IDS in names:
        return none
    column = file.read([_ALL_WEIGHTS], 0, count)[_ALL_WEIGHTS]
    if column.ndim != 2 or not ak.min(ak.num(column)):
        return none
    weights: Array = ak.to_numpy(column[:, : ak.min(ak.num(column))]).astype(float)
    return weights if np.allclose(weights[:, 0], _values(file, WeightTerm(_FIRST_WEIGHT, 0), count), atol=0) else none


def _nominal_position(file: "EventFile", weights: Array) -> int | None:
    if _CROSS_SECTION not in file.branches() or not weights.size:
        return None
    return summed_weight(weights, _values(file, WeightTerm(_CROSS_SECTION, 0), len(weights)))


def _cross_section(file: "EventFile", weight: str) -> Statement:
    if _CROSS_SECTION not in file.branches() or not file.events:
        return Statement()
    estimates = _values(file, WeightTerm(_CROSS_SECTION, 0), file.events)
    (term,) = factor_terms(weight)
    weights = _values(file, term, file.events) if term.branch in file.branches() else np.ones(file.events)
    return final_cross_section(weights, estimates, _CROSS_SECTION)


def _values(file: "EventFile", term: WeightTerm, events: int) -> Array:
    """One number for each of the first events, and 0 where it has none. Delphes keeps even single values in lists."""
    parts = []
    for column in file.in_pieces(term.branch, events):
        position = term.position or 0
        single = column if column.ndim == 1 else ak.fill_none(ak.firsts(column[:, position:]), 0)
        parts.append(ak.to_numpy(single).astype(float))
    return np.concatenate(parts)
