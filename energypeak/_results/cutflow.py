"""The record of a fill: what was read, how it was normalised, and what each cut kept."""

from collections.abc import Iterable

from energypeak._config.eras import Era, total_luminosity
from energypeak._config.metadata import Role, nominal_datasets
from energypeak._io.display import Section, number
from energypeak._results.documents import Document, Record
from energypeak._results.names import label
from energypeak._results.yields import yields_section

DEFAULT_LUMINOSITY = 1.0  # in 1/fb; simulation is scaled to it where none is given


class CutRow(Record):
    """What is left of a dataset after one cut.

    Attributes:
        name: The cut. The first row is all events.
        events: The number of events, without weights.
        weighted: Their sum of weights, which is the expected count if the dataset is normalised.
        weighted_error: The statistical error of that sum.
        xsec_fb: The cross-section that is left, in fb, if the dataset has one.
    """

    name: str
    events: int
    weighted: float
    weighted_error: float
    xsec_fb: float | None


class SkippedFile(Record):
    """A bad `file` that was left out, and the `reason`."""

    file: str
    reason: str


class ReadFile(Record):
    """A `file` that was read: its `format` and `tree`, the number of `events`, and the `branches` chosen."""

    file: str
    format: str
    tree: str
    events: int
    branches: dict[str, str]


class DatasetRecord(Record):
    """How one dataset was read, normalised and cut.

    Attributes:
        role: `"signal"`, `"background"` or `"data"`.
        masses: The true masses in GeV, heaviest first, if they are known.
        process: The name under which it is added to other datasets and drawn.
        variation_of: The dataset or process for which this alternative sample stands in.
        luminosity: Its own luminosity in 1/fb, or `None` for the analysis's.
        runs: The first and the last run, in collision data.
        normalised: Whether the histograms are expected counts at the luminosity, so that they can be added.
        xsec_fb: The cross-section before the cuts, in fb.
        xsec_source: Where that came from.
        sum_of_weights: The sum of the generator's weights before any skim.
        sum_of_weights_source: Where that came from.
        non_finite_events: The number of events that were left out for a NaN or an infinity.
        cuts: A `CutRow` for each cut, in order.
        regions: Such rows for each control region.
        files: The files that were read.
        skipped: The files that were skipped.
        lacks: What its files lack, with the remedy, if no cut is to blame for an empty selection.
    """

    role: Role
    masses: tuple[float, ...] | None = None
    process: str | None = None
    variation_of: str | None = None
    luminosity: float | None = None
    runs: tuple[int, int] | None = None
    normalised: bool
    xsec_fb: float | None = None
    xsec_source: str | None = None
    sum_of_weights: float | None = None
    sum_of_weights_source: str | None = None
    non_finite_events: int = 0
    cuts: list[CutRow] = []
    regions: dict[str, list[CutRow]] = {}
    files: list[ReadFile] = []
    skipped: list[SkippedFile] = []
    lacks: str | None = None

    def sample(self) -> object:
        """Equal for datasets that may be eras of each other."""
        return "data" if self.role == "data" else (self.role, self.process, self.masses, self.variation_of)

    def why_empty(self) -> str | None:
        """The reason that no event was selected, if none was."""
        if not self.cuts or self.cuts[-1].events:
            return None
        if not self.cuts[0].events:
            return "it has no events"
        return f"the cut '{next(row.name for row in self.cuts if not row.events)}' removed the last event"


class Cutflow(Document):
    """The record of a fill. It is the `cutflow` of `Spectra`, and `cutflow.json` holds it.

    Attributes:
        datasets: A `DatasetRecord` for each dataset, by name.
        resumed_chunks: How many chunks came from checkpoints.
        filled: False if the histograms are the user's own.
    """

    datasets: dict[str, DatasetRecord]
    resumed_chunks: int = 0
    filled: bool = True

    def processes(self) -> dict[str, list[str]]:
        """The datasets that are added and drawn as one, by their common name. Alternative samples are left out."""
        groups: dict[str, list[str]] = {}
        for name, record in self.datasets.items():
            if not record.variation_of:
                groups.setdefault(record.process or name, []).append(name)
        return groups

    def nominal_of(self, alternative: str) -> list[str]:
        """The datasets for which an alternative sample stands in."""
        return nominal_datasets(self.datasets, alternative)

    def luminosity_of(self, names: Iterable[str] | None = None) -> float | None:
        """In 1/fb, with eras added up: of these datasets, or else of the data, or else of the simulation."""
        nominal = [name for group in self.processes().values() for name in group]
        names = list(names or [name for name in nominal if self.datasets[name].role == "data"] or nominal)
        processes: dict[object, list[Era]] = {}
        for name in names:
            record = self.datasets[name]
            if not record.luminosity:
                return self.settings.get("luminosity")
            processes.setdefault(record.sample(), []).append(Era(record.luminosity, record.runs))
        return max(map(total_luminosity, processes.values()), default=None)

    def _sections(self) -> list[Section]:
        skipped = [(name, s.file, s.reason) for name, dataset in self.datasets.items() for s in dataset.skipped]
        sections = [
            Section.notes("Warnings", self.warnings),
            Section("Skipped files", ("dataset", "file", "reason"), skipped),
        ]
        for name, dataset in self.datasets.items():
            total = dataset.cuts[0].weighted if dataset.cuts else 0
            rows = [
                (
                    row.name,
                    str(row.events),
                    number(row.weighted, ".6g"),
                    number(row.weighted / total if total else None, ".3f"),
                    number(row.xsec_fb),
                )
                for row in dataset.cuts
            ]
            scaling = f"sum of weights from {dataset.sum_of_weights_source}"
            scaling = scaling if dataset.normalised else "no cross-section, so not scaled to a luminosity"
            title = f"Cutflow of {label(name, self.settings)} ({dataset.role}; {scaling})"
            sections.append(Section(title, ("cut", "events", "weighted", "fraction", "fb"), rows))
        return [*sections, yields_section(self)]
