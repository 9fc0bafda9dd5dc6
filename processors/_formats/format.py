"""What every format gives: its names for things, and what its files say about their normalisation."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypeVar

from energypeak._io.event_tree import EventTree

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import EventFile, Table


Item = TypeVar("Item")
Units: TypeAlias = Literal["GeV", "MeV"]

FB_PER_PB = 1000.0
SURELY_MEV = 5000.0  # at the LHC, no event has only jets above this pT in GeV
# An ntuple that stores systematic variations may mark the branches without any. The plain name comes first.
NOMINAL_SUFFIXES = ("", "_NOSYS", "_nom", "_nominal", "_Nominal")
# In a converted file: the transverse momentum of what is seen but is no jet or lepton.
OTHER_SEEN = ("Other_px", "Other_py")
GROUP = "eventGroup"  # in a converted file: entries with the same number are parts of one event
MODEL_FLAG = "GenModel_"  # and a model's name: whether an event of a scan is of that model


@dataclass(frozen=True)
class Requirement:
    """A condition on one leaf of a lepton, a photon or a tau."""

    leaf: str
    comparison: Literal["≥", "<"] = "≥"
    value: float = 1
    isolates: bool = False

    def __str__(self) -> str:
        return f"{self.leaf} {self.comparison} {self.value:g}"


@dataclass(frozen=True)
class Identification:
    """What makes one of a collection count.

    Each criterion lists the usual requirement, and then those that stand in where its branch is missing.
    """

    criteria: tuple[tuple[Requirement, ...], ...] = ()
    max_eta: float | None = None


class DerivedColumn(NamedTuple):
    """A column that is worked out from stored ones, and is then read like a branch."""

    needs: tuple[str, ...]
    compute: Callable[..., Any]  # from those branches, in that order


class UsualTagger(NamedTuple):
    """The discriminant and threshold that are suggested to a format's users. They are never applied unasked."""

    leaf: str
    threshold: float
    meaning: str

    def __str__(self) -> str:
        return f'tagging.discriminant = "{self.leaf}" with tagging.threshold = {self.threshold:g}, {self.meaning}'


class GeneratorRecord(NamedTuple):
    """The collection of the generator's particles."""

    collection: str
    leaves: tuple[str, ...]  # the PDG code; and the status and first mother, unless copies and decays are left out


class SampleWeights(NamedTuple):
    """A sum of weights from before a skim, which holds for all the files of a sample together."""

    branch: str
    sum_of_weights: float
    marks: tuple[float, ...]  # other numbers that differ between samples


@dataclass(frozen=True)
class Totals:
    """What a file says about the events that it was skimmed from."""

    events: int | None
    sum_of_weights: float
    origin: str = ""  # differs between files that cannot be pieces of one
    source: str = "Runs tree"
    weight: str = "genWeight"  # the one that was summed


@dataclass(frozen=True)
class Statement:
    """What a file says about its own sample."""

    xsec_fb: float | None = None
    xsec_source: str | None = None
    xsec_doubt: str | None = None  # a warning, unless the fileset gives the cross-section
    weight_doubt: str | None = None  # a warning, unless the settings name the weight
    totals: Totals | None = None
    samples: Sequence[SampleWeights] = ()
    sum_doubt: str | None = None  # a warning, unless the fileset gives the sum of weights
    # Value and error of quantities that agree between files of one process.
    traits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    other_particles: Sequence[int] = ()  # stable ones that count as seen, though no detector knows them
    warnings: Sequence[str] = ()
    # The weights that input.weight may name without leaving the rate in doubt, each with its own cross-section.
    xsec_fb_by_weight: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class FileTraits:
    """What a file's values tell about how to read it, where the names of its branches do not."""

    weight: str | None = None  # the nominal generator weight, if it is not the format's usual one
    units: Units | None = None
    is_data: bool | None = None  # None if the branches' names must tell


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
    units: Units | None = "GeV"  # by its specification, so that input.units does not apply
    jets = "Jet"
    weight: str | None = "genWeight"
    flavour = "hadronFlavour"
    tagged_by_bits = False
    usual_tagger: UsualTagger | None = None
    mets: tuple[str, ...] = ("MET",)
    record: GeneratorRecord | None = None

    def __repr__(self) -> str:
        return self.name

    def branch(self, collection: str, leaf: str) -> str:
        return f"{collection}{self.separator}{leaf}"

    def find(self, names: Collection[str], collection: str, leaf: str) -> str | None:
        """The branch that holds a leaf of a collection, however the two are joined."""
        separators = (self.separator, "_", ".")
        spelt = (f"{collection}{separator}{leaf}{suffix}" for suffix in NOMINAL_SUFFIXES for separator in separators)
        return next((name for name in spelt if name in names), None)

    def derived(self, table: "Table") -> dict[str, DerivedColumn]:
        """Further columns, by name. Those whose branches a file lacks are left out later."""
        return {}

    def recognises(self, names: Collection[str]) -> bool:
        """Whether a tree with these branches is of this format."""
        raise NotImplementedError

    def is_simulation(self, names: Collection[str]) -> bool:
        return True

    def leptons(self, jets: str) -> Mapping[str, tuple[str, ...]]:
        """For each kind of lepton that goes with these jets, the collections that may hold it, best first."""
        return {"electrons": ("Electron",), "muons": ("Muon",)}

    def photons(self, jets: str) -> tuple[str, ...]:
        """The collections that may hold the photons that go with these jets, best first."""
        return ("Photon",)

    def taus(self, jets: str) -> tuple[str, ...]:
        return ("Tau",)

    def keeps(self, code: int) -> bool:
        """Whether particles with this PDG code can be in its `record`."""
        return True

    def identification(self, collection: str) -> Identification | None:
        """What makes one of a collection identified and isolated; None if we cannot know."""
        return Identification()

    def models(self, file: "EventFile") -> list[str]:
        """The points of a parameter scan that the file holds."""
        return []

    def findings(self, file: "EventFile") -> FileTraits:
        return FileTraits()

    def doubts_without_findings(self, names: Collection[str]) -> list[str]:
        """Warnings for events from a user's own Runner, whose file is not looked into, unless input.weight is set."""
        return []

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
