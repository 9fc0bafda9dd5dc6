"""The summary of a set of pseudo-experiments."""

from typing import Literal

from energypeak._io.display import Section, decimals_for, number
from energypeak._results.documents import Document, Record
from energypeak._results.names import quantity_name
from energypeak._results.notices import Notice


class ToyQuantity(Record):
    """Statistics are over the `determined` toys, which gave a value. No other toy counts toward `coverage`."""

    truth: float | None
    parent_fit: float | None
    determined: int
    mean: float | None
    bias: float | None
    spread: float | None
    mean_error: float | None
    pull_mean: float | None
    pull_width: float | None
    coverage: float | None  # as a share of all that converged
    determined_coverage: float | None = None
    limits: int = 0  # toys that gave only a limit
    limit_coverage: float | None = None
    # The first toys, for figures; null where one failed or gave only a limit.
    values: list[float | None]
    pulls: list[float | None]


class ToyStudy(Document):
    """What `toys` returns, and what `toys.json` holds."""

    valid: bool
    notices: list[Notice] = []
    requested: int
    converged: int
    failed: int
    without_signal: int = 0  # among the failed
    ambiguous: int
    seed: int
    luminosity: float | None
    background_scale: float
    truth_from: Literal["true masses", "parent fit"]
    quantities: dict[str, ToyQuantity]
    blind: bool = False

    def _sections(self) -> list[Section]:
        rows = []
        for name, item in self.quantities.items():
            style = f".{decimals_for(item.spread)}f"
            energies = (
                number(value, style) for value in (item.truth, item.mean, item.bias, item.spread, item.mean_error)
            )
            coverage = item.coverage if item.determined_coverage is None else item.determined_coverage
            coverage = coverage if item.determined else None
            ratios = (number(value, ".2f") for value in (item.pull_mean, item.pull_width, coverage))
            rows.append((quantity_name(name, self.settings), str(item.determined), *energies, *ratios))
        title = (
            f"{self.converged} of {self.requested} pseudo-experiments converged [GeV; truth from the {self.truth_from}]"
        )
        header = (
            "quantity",
            "determined",
            "truth",
            "mean",
            "bias",
            "spread",
            "mean error",
            "pull mean",
            "pull width",
            "coverage",
        )
        undetermined = [
            (quantity_name(name, self.settings), str(count), str(item.limits), number(item.limit_coverage, ".2f"))
            for name, item in self.quantities.items()
            if (count := self.converged - item.determined)
        ]
        return [
            Section.notes("Warnings" if self.valid else "THE STUDY IS NOT VALID", self.warnings),
            Section("BLINDED: " * self.blind + title, header, rows),
            Section("Undetermined", ("quantity", "fits", "with a limit", "coverage of those 68% limits"), undetermined),
        ]
