"""The summary of a set of pseudo-experiments."""

from typing import Literal

from energypeak._io.display import Section, decimals_for, number
from energypeak._results.documents import Document, Record
from energypeak._results.names import quantity_name


class ToyQuantity(Record):
    """Statistics are over the `determined` toys that gave a value; coverage is over all that converged."""

    truth: float | None
    parent_fit: float | None
    determined: int
    mean: float | None
    bias: float | None
    spread: float | None
    mean_error: float | None
    pull_mean: float | None
    pull_width: float | None
    coverage: float | None
    # The first toys, for figures; null where one failed or gave only a limit.
    values: list[float | None]
    pulls: list[float | None]


class ToyStudy(Document):
    """What `toys` returns, and what `toys.json` holds."""

    valid: bool
    requested: int
    converged: int
    failed: int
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
            ratios = (number(value, ".2f") for value in (item.pull_mean, item.pull_width, item.coverage))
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
        return [
            Section.notes("Warnings" if self.valid else "THE STUDY IS NOT VALID", self.warnings),
            Section("BLINDED: " * self.blind + title, header, rows),
        ]
