"""What every format gives: its names for things, and what its files say about their normalisation."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeVar

from energypeak._io.event_tree import EventTree

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile


Item = TypeVar("Item")

FB_PER_PB = 1000.0
# In a converted file: the transverse momentum of what is seen but is no jet or lepton.
OTHER_SEEN = ("Other_px", "Other_py")
GROUP = "eventGroup"  # in a converted file: entries with the same number are parts of one event
MODEL_FLAG = "GenModel_"  # and a model's name: whether an event of a scan is of that model


@dataclass(frozen=True)
class Requirement:
    """A condition on one leaf of a lepton."""

    leaf: str
    comparison: Literal["≥", "<"] = "≥"
    value: float = 1
    isolates: bool = False

    def __str__(self) -> str:
        return f"{self.leaf} {self.comparison} {self.value:g}"


@dataclass(frozen=True)
class VetoLepton:
    """Each criterion lists the usual requirement, and then those that stand in where its branch is missing."""

    criteria: tuple[tuple[Requirement, ...], ...] = ()
    max_eta: float | None = None


@dataclass(frozen=True)
class Totals:
    """What a file says about its sample before any skimming."""

    events: int | None
    sum_of_weights: float
    origin: str = ""  # differs between files that cannot be pieces of one


@dataclass(frozen=True)
class Statement:
    """What a file says about its own sample."""

    xsec_fb: float | None = None
    xsec_source: str | None = None
    xsec_doubt: str | None = None  # a warning, unless the fileset gives the cross-section
    weight_doubt: str | None = None  # a warning, unless the settings name the weight
    totals: Totals | None = None
    sum_doubt: str | None = None  # a warning, unless the fileset gives the sum of weights
    # Value and error of quantities that agree between files of one process.
    traits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    other_particles: Sequence[int] = ()  # stable ones that count as seen, though no detector knows them
    warnings: Sequence[str] = ()
    # The weights that input.weight may name without leaving the rate in doubt, each with its own cross-section.
    xsec_fb_by_weight: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """What a file's values tell about how to read it, where the names of its branches do not."""

    weight: str | None = None  # the nominal generator weight, if it is not the format's usual one


def stated_cross_section(pb: float, source: str) -> Statement:
    """Of a field that programs leave empty, uninitialised or at 1 when they have no cross-section."""
    if not 1e-15 < pb < 1e15:
        return Statement()
    doubt = f"its cross-section, from {source}, is exactly 1 pb, as a placeholder would be. If it is one, give xsec."
    return Statement(pb * FB_PER_PB, source, doubt if pb == 1 else None)


class Format:
    """The defaults are NanoAOD's names, which converted files follow too."""

    name: str
    schema = "NanoAOD"  # coffea's, for a hook
    separator = "_"
    reconstructed = True  # its leptons are clustered as jets too
    in_gev = True  # by its specification, so that input.units does not apply
    weight: str | None = "genWeight"
    flavour = "hadronFlavour"
    tagged_by_bits = False
    mets: tuple[str, ...] = ("MET",)

    def __repr__(self) -> str:
        return self.name

    def branch(self, collection: str, leaf: str) -> str:
        return f"{collection}{self.separator}{leaf}"

    def recognises(self, names: Collection[str]) -> bool:
        """Whether a tree with these branches is of this format."""
        raise NotImplementedError

    def is_simulation(self, names: Collection[str]) -> bool:
        return True

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        """For each kind of lepton that goes with these jets, the collections that may hold it, best first."""
        return {"electrons": ("Electron",), "muons": ("Muon",)}

    def veto_lepton(self, collection: str) -> VetoLepton | None:
        """What makes one of a collection identified and isolated; None if we cannot know."""
        return VetoLepton()

    def models(self, file: "EventFile") -> list[str]:
        """The points of a parameter scan that the file holds."""
        return []

    def findings(self, file: "EventFile") -> Findings:
        return Findings()

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        return Statement()


class TextFormat(Format):
    """Converted once into a cached tree, whose header keeps what the text said."""

    suffixes: tuple[str, ...]  # for URLs, which are not opened just to be recognised
    version: int  # raise it when a converted file's content changes
    batch = 20_000  # events in memory at once
    reconstructed = False

    @property
    def mark(self) -> str:
        """The branch by which a converted tree is known."""
        return f"from{self.name.replace(' ', '')}"

    def recognises(self, names: Collection[str]) -> bool:
        return self.mark in names

    def begins(self, start: str) -> bool:
        """Whether a file that starts so is of this format."""
        raise NotImplementedError

    def convert(self, path: str, unseen: frozenset[int], tree: EventTree) -> Statement:
        """Write the events, in `batches`."""
        raise NotImplementedError

    def batches(self, events: Iterable[Item]) -> Iterator[list[Item]]:
        """At least one, so that a file with no events still gives a tree."""
        remaining = iter(events)
        yield list(itertools.islice(remaining, self.batch))
        while batch := list(itertools.islice(remaining, self.batch)):
            yield batch

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        return {"leptons": ("Lepton",)}

    def statement(self, file: "EventFile", model: str | None) -> Statement:
        return Statement(**file.header().get("statement", {}))
