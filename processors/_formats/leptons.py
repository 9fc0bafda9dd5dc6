"""Which collections hold a file's leptons, and what makes one of them count."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from energypeak._config.reading import Input
from energypeak.processors._formats.format import Format, Requirement, TextFormat, VetoLepton
from energypeak.processors._formats.momenta import Momenta, collections_of

_LEPTON_LIKE = re.compile(r"(?i)electron|muon|lep|^el$|^mu$")


@dataclass(frozen=True)
class Leptons:
    """One collection. Only those that meet the requirements are read."""

    momenta: Momenta
    requirements: tuple[tuple[str, Requirement], ...] = ()  # each with its branch
    max_eta: float | None = None
    isolated: bool = True

    @property
    def branches(self) -> list[str]:
        return [*self.momenta.values(), *(branch for branch, _ in self.requirements)]

    def __str__(self) -> str:
        conditions = [str(requirement) for _, requirement in self.requirements]
        conditions += [f"|η| < {self.max_eta:g}"] if self.max_eta else []
        return self.branches[0] + (f" ({', '.join(conditions)})" if conditions else "")


def lepton_like(names: Collection[str], format: Format) -> list[str]:
    return [name for name in collections_of(names, format) if _LEPTON_LIKE.search(name)]


def lepton_collections(names: Collection[str], format: Format, settings: Input) -> tuple[list[str], list[str]]:
    """The collections to read, and warnings of those that were not found."""
    if settings.leptons is not None and not isinstance(format, TextFormat):
        return list(settings.leptons), []
    present = collections_of(names, format)
    kinds = {
        kind: next((name for name in candidates if name in present), None)
        for kind, candidates in format.leptons(settings.jets).items()
    }
    found = list(dict.fromkeys(filter(None, kinds.values())))
    missing = [kind for kind, name in kinds.items() if name is None]
    if not missing or (found and not format.reconstructed):
        return found, []
    others = ", ".join(name for name in lepton_like(names, format) if name not in found)
    what = f"collection of {' or '.join(missing)}" if found else "lepton collection"
    remedy = "Name its leptons in input.leptons" + (f"; it has {others}." if others else ", where [] means none.")
    return found, [f"has no {what} that is known by name, so these are neither counted nor vetoed. {remedy}"]


def identified(
    names: Collection[str], format: Format, collection: str, momenta: Momenta, settings: Input
) -> tuple[Leptons, list[str]]:
    """A collection's veto leptons, and warnings where the usual definition cannot be applied."""
    if collection.startswith("Gen") or settings.level == "generator":
        return Leptons(momenta), []
    definition = format.veto_lepton(collection)
    if settings.lepton_id == "none":
        return Leptons(momenta, isolated=definition == VetoLepton()), []
    remedy = 'Select them in input.prepare, or set input.lepton_id = "none" if they are selected already.'
    if definition is None:
        warning = f"has no identification that is known for '{collection}', so every one counts as a lepton. {remedy}"
        return Leptons(momenta, isolated=False), [warning]
    used = [
        next((option for option in options if format.branch(collection, option.leaf) in names), None)
        for options in definition.criteria
    ]
    leptons = Leptons(
        momenta,
        tuple((format.branch(collection, requirement.leaf), requirement) for requirement in used if requirement),
        definition.max_eta if any(used) else None,
        isolated=not used or any(requirement.isolates for requirement in used if requirement),
    )
    usual = [options[0] for options in definition.criteria]
    if not (missing := [format.branch(collection, wanted.leaf) for wanted in usual if wanted not in used]):
        return leptons, []
    instead = f"its leptons are {leptons}" if any(used) else f"every {collection} counts as a lepton"
    return leptons, [f"lacks {' and '.join(missing)} for the usual veto lepton, so {instead}. {remedy}"]
