"""The [visible.NAME] tables, which define kinds of visible particle besides b jets, other jets and leptons."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field

from energypeak._config.chain import SPECTRUM_OF, Chain, Visible
from energypeak._config.selection import MULTIPLICITIES, Counted, Objects
from energypeak._config.validation import Count, Name, NonNegative, Positive, Table
from energypeak._errors import suggestion

PdgCode = Annotated[Count, Field(ge=1, lt=2**31)]


class VisibleKind(Table):
    """A kind of visible particle: where files keep it, which ones are seen, and how many an event must have.

    A key that is not set has the value in `USUAL_KINDS`, if the kind is one of those. Otherwise there is no such cut.
    """

    collection: Name | None = None
    pdg: Annotated[tuple[PdgCode, ...], Field(min_length=1)] | None = None  # without their signs
    pt: NonNegative | None = None  # GeV
    eta: Positive | None = None
    count: Counted | None = None
    overlap: NonNegative | None = None  # a jet within this ΔR of a seen one is taken to be the same particle


# These need no table. Each format knows its own collection for them.
USUAL_KINDS = {
    "photon": VisibleKind(pdg=(22,), pt=10, eta=2.5, overlap=0.4),
    "tau": VisibleKind(pdg=(15,), pt=20, eta=2.5, overlap=0.4),
}


_CODES_OF = {"bjet": (5,), "jet": (1, 2, 3, 4), "lepton": (11, 13)}


def _refuse_list(given: object) -> object:
    if isinstance(given, list | tuple | str):
        raise ValueError("should hold tables, as in [visible.photon]. A list of kinds belongs in [chain]")
    return given


VisibleTables = Annotated[dict[str, VisibleKind], BeforeValidator(_refuse_list)]


def defined_kinds(chain: Chain, tables: Mapping[str, VisibleKind]) -> dict[str, VisibleKind]:
    """Every kind that an analysis uses besides jets and leptons, by name, with the usual values filled in."""
    emitted = {name for name in chain.emitted if name not in SPECTRUM_OF}
    kinds = {}
    for name in sorted(emitted | tables.keys()):
        usual = USUAL_KINDS.get(name, VisibleKind())
        given = {key: value for key, value in tables.get(name, usual) if value is not None}
        kinds[name] = usual.model_copy(update=given)
    return kinds


class ObjectCuts(NamedTuple):
    """A particle is seen if its pT is above `pt`, in GeV, and its |η| is below `eta`, which may be infinite."""

    pt: float
    eta: float


NO_CUTS = ObjectCuts(0.0, math.inf)


def object_cuts(kind: Visible, objects: Objects, kinds: Mapping[str, VisibleKind]) -> ObjectCuts:
    """The thresholds of any kind. `kinds` is what `defined_kinds` returns."""
    if kind in ("bjet", "jet"):
        return ObjectCuts(objects.jet_pt, objects.jet_eta)
    if kind == "lepton":
        return ObjectCuts(objects.lepton_pt, objects.lepton_eta)
    return ObjectCuts(kinds[kind].pt or 0.0, kinds[kind].eta or math.inf)


def generator_codes(kind: Visible, kinds: Mapping[str, VisibleKind]) -> tuple[int, ...]:
    """The PDG codes of the particles that a decay emits as this kind. There are none if the analysis does not say."""
    return _CODES_OF[kind] if kind in _CODES_OF else kinds[kind].pdg or ()


def check_visible(chain: Chain, tables: Mapping[str, VisibleKind], *, has_hook: bool) -> None:
    """Raise a ValueError unless every kind of the chain is defined, and every table has an effect."""
    known = dict.fromkeys([*SPECTRUM_OF, *USUAL_KINDS, *tables])
    for name in chain.emitted:
        if name not in known:
            raise ValueError(
                f"chain.visible: there is no kind '{name}'. {suggestion(name, known)} Or define it in [visible.{name}]."
            )
    for name, table in tables.items():
        _check_name(name)
        if name not in chain.emitted and table.count is None:
            raise ValueError(
                f"visible.{name}: it has no effect. List it in chain.visible, give it a count, or set it false."
            )
        can_be_found = table.collection or table.pdg or name in USUAL_KINDS or has_hook
        if not can_be_found:
            raise ValueError(
                f'visible.{name}: say where files keep it, as in collection = "Muon" for a tree, '
                "or pdg = [13] for a generator's record."
            )


def _check_name(name: str) -> None:
    if name in SPECTRUM_OF or name in MULTIPLICITIES:
        raise ValueError(
            f"visible.{name}: that name is taken. Jets and leptons are set in [objects] and [cuts]; "
            "give a kind of your own another name."
        )
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
        raise ValueError(f"visible.{name}: use a name made of letters, digits, _ and -.")
