"""`energypeak masses`: observables → masses, and masses → observables, with no events."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._io.display import Section
from energypeak._physics.solving import allowed_edges, true_observables
from energypeak._results.documents import Document
from energypeak._results.names import quantity_name
from energypeak._results.other_answers import ways_section
from energypeak._results.result import Solution
from energypeak._results.solutions import all_solutions
from energypeak._results.values import Value

Measured = tuple[float, float]  # value, error


class MassArithmetic(Document):
    peaks: dict[str, Value]
    edge: Value | None
    edge_range: tuple[float, float] | None  # where the paper's inequalities allow the edge
    solutions: list[Solution]

    def _sections(self) -> list[Section]:
        rows = [(quantity_name(f"peak_{name}", self.settings), peak._text()) for name, peak in self.peaks.items()]
        if self.edge:
            rows.append(("edge", self.edge._text()))
        if self.edge_range:
            rows.append(("edge allowed by the peaks", "{:.2f} to {:.2f}".format(*self.edge_range)))
        return [
            Section("Observables [GeV]", ("quantity", "value"), rows),
            ways_section([way for way in self.solutions if not way.swapped], "Masses", self.settings),
            ways_section([way for way in self.solutions if way.swapped], "With the peaks swapped", self.settings),
        ]


def from_masses(masses: Sequence[float], analysis: Analysis) -> MassArithmetic:
    chain = analysis.chain
    masses = chain.completed(masses)
    if len(masses) != len(chain.particles):
        raise InputError(
            f"--masses needs one value for each of {', '.join(chain.particles)}. For another chain, give --analysis."
        )
    steps = zip(itertools.pairwise(masses), chain.emitted_masses, strict=True)
    if not all(partner >= 0 and partner + visible < parent < math.inf for (parent, partner), visible in steps):
        raise InputError("--masses: each particle must be heavy enough to decay to the next. Give the heaviest first.")
    exact = [(value, 0.0) for value in true_observables(masses, chain)]
    return _document(exact[: len(chain.decaying)], exact[-1] if chain.has_edge else None, [], analysis)


def from_observables(
    peaks: Sequence[Measured], edge: Measured | None, correlation: float, analysis: Analysis
) -> MassArithmetic:
    chain = analysis.chain
    if len(peaks) != len(chain.decaying):
        raise InputError(
            f"--peaks needs one value for each decay, of {', '.join(chain.decaying)}. For "
            "another chain, give --analysis."
        )
    if edge and not chain.has_edge:
        raise InputError("--edge: only a chain of two decays, or a three-body decay, has one. Leave it out.")
    if not -1 < correlation < 1 or (correlation and len(peaks) != 2):
        raise InputError("--correlation is for two peaks, and lies between -1 and 1. Correct it.")
    values, errors = np.array([*peaks, edge or (math.nan, 0.0)]).T
    covariance = np.diag(errors**2)
    covariance[0, 1] = covariance[1, 0] = correlation * errors[0] * errors[1]
    return _document(peaks, edge, all_solutions(values, covariance, chain), analysis)


def _document(
    peaks: Sequence[Measured], edge: Measured | None, solutions: list[Solution], analysis: Analysis
) -> MassArithmetic:
    chain = analysis.chain
    above_threshold = all(peak > mass for (peak, _), mass in zip(peaks, chain.emitted_masses, strict=True))
    return MassArithmetic(
        settings=analysis.model_dump(mode="json", include={"chain"}),
        inputs=[],
        peaks={
            name: Value(value=value, error=error) for name, (value, error) in zip(chain.decaying, peaks, strict=True)
        },
        edge=Value(value=edge[0], error=edge[1]) if edge else None,
        edge_range=allowed_edges([peak for peak, _ in peaks], chain) if chain.has_edge and above_threshold else None,
        solutions=solutions,
    )
