"""What makes one of a collection count as a lepton, a photon or a tau."""

from collections.abc import Collection
from dataclasses import dataclass

from energypeak._config.reading import Input
from energypeak.processors._formats.format import Format, Identification, Requirement
from energypeak.processors._formats.momenta import Momenta

_REMEDY = 'Select them in input.prepare, or set input.lepton_id = "none" if they are selected already.'


@dataclass(frozen=True)
class Identified:
    """The objects of one collection that meet some requirements. Only these are read."""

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


def identified(
    names: Collection[str], format: Format, collection: str, momenta: Momenta, settings: Input, noun: str
) -> tuple[Identified, list[str]]:
    """A collection's usual objects, and warnings where that definition cannot be applied. `noun` says what they are."""
    if collection.startswith("Gen") or settings.level == "generator":
        return Identified(momenta), []
    definition = format.identification(collection)
    if settings.lepton_id == "none":
        return Identified(momenta, isolated=definition == Identification()), []
    if definition is None:
        warning = f"has no identification that is known for '{collection}', so every one counts as a {noun}. {_REMEDY}"
        return Identified(momenta, isolated=False), [warning]
    used = []
    for options in definition.criteria:
        used += [option for option in options if format.branch(collection, option.leaf) in names][:1]
    objects = Identified(
        momenta,
        tuple((format.branch(collection, requirement.leaf), requirement) for requirement in used),
        definition.max_eta if used else None,
        isolated=not definition.criteria or any(requirement.isolates for requirement in used),
    )
    usual = [options[0] for options in definition.criteria]
    missing = [format.branch(collection, wanted.leaf) for wanted in usual if wanted not in used]
    if not missing:
        return objects, []
    instead = f"its {noun}s are {objects}" if used else f"every {collection} counts as a {noun}"
    what = "veto lepton" if noun == "lepton" else noun
    return objects, [f"lacks {' and '.join(missing)} for the usual {what}, so {instead}. {_REMEDY}"]
