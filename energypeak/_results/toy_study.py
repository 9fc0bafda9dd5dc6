"""The summary of a set of pseudo-experiments."""

from typing import Literal

from energypeak._io.display import Section, decimals_for, number
from energypeak._results.documents import Document, Record
from energypeak._results.names import quantity_name
from energypeak._results.notices import Notice


class ToyQuantity(Record):
    """How one peak, edge or mass came out in a set of pseudo-experiments. Energies and masses are in GeV.

    Attributes:
        truth: The value that the pseudo-experiments are compared with.
        parent_fit: The value that a fit gives on the histograms from which they were drawn.
        determined: How many gave a value rather than a limit. The means, the spread and the pulls are over those.
        mean: The mean value.
        bias: The mean less the truth.
        spread: The standard deviation of the values.
        mean_error: The mean of the errors, which is the error to expect.
        pull_mean: The mean pull. A pull is a value less the truth, over the arm of its interval that faces the truth.
        pull_width: The standard deviation of the pulls, which is 1 if the errors are right.
        coverage: The fits that gave a value whose 68% interval holds the truth, as a share of all that converged.
        determined_coverage: The same fits, as a share of the determined ones.
        limits: How many gave only a limit.
        limit_coverage: The share of those 68% limits that hold the truth.
        values: The values of the first 2000, with `None` where one failed or gave only a limit.
        pulls: Their pulls.
    """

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
    determined_coverage: float | None = None
    limits: int = 0
    limit_coverage: float | None = None
    values: list[float | None]
    pulls: list[float | None]


class ToyStudy(Document):
    """The summary of a set of pseudo-experiments. `toys` returns it, and `toys.json` holds it.

    Attributes:
        valid: Whether more than half of the fits converged.
        notices: The `warnings`, each with a code that a program can test for.
        requested: The number of pseudo-experiments.
        converged: How many of their fits converged.
        failed: How many did not.
        without_signal: How many of the failed found no significant signal.
        ambiguous: How many could not tell which peak belongs to which decay.
        seed: The seed of the random numbers.
        luminosity: The luminosity of each pseudo-experiment in 1/fb, if it is known.
        background_scale: The factor by which the background was multiplied.
        truth_from: `"true masses"` if the dataset has them, and otherwise `"parent fit"`.
        quantities: A `ToyQuantity` for each `peak_PARTICLE`, for the `edge`, and for each particle's mass.
        blind: Whether the values carry secret offsets.
    """

    valid: bool
    notices: list[Notice] = []
    requested: int
    converged: int
    failed: int
    without_signal: int = 0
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
