"""Pseudo-experiments → their bias, spread, pulls and coverage."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.diagnosis import background_warnings
from energypeak._inference.estimates import Estimates
from energypeak._inference.measurement import infer, quantities
from energypeak._inference.pseudo_experiments import Outcomes
from energypeak._results.solutions import finite
from energypeak._results.spectra import Spectra
from energypeak._results.toy_study import ToyQuantity, ToyStudy
from energypeak._workflow.datasets import true_masses, true_quantities
from energypeak._workflow.toy_parent import Parent

_KEPT_FOR_FIGURES = 2000
_LARGE_PARENT = 10  # times a pseudo-experiment: the parent's own error is then a third of the spread


def summarise(parent: Parent, outcomes: Outcomes, spectra: Spectra, seed: int, background_scale: float) -> ToyStudy:
    procedure, found = parent.procedure, outcomes.quantities
    own_fit = quantities(procedure, infer(procedure, parent.fit_input.observed)).value[0]
    masses = true_masses(spectra, parent.dataset, procedure.analysis)
    truths = (
        [true_quantities(masses, procedure.analysis)[name] for name in found.particles] if masses else list(own_fit)
    )
    converged, count = int(outcomes.ok.sum()), len(outcomes.ok)
    table = {
        name: _quantity(
            found, at, outcomes.ok, truths[at], own_fit[at], profiled=bool(procedure.cascade) and name != "edge"
        )
        for at, name in enumerate(found.particles)
    }
    return ToyStudy(
        settings=procedure.analysis.model_dump(mode="json"),
        inputs=spectra.cutflow.inputs,
        warnings=[*_warnings(parent, outcomes, table, has_truth=masses is not None), *spectra.cutflow.warnings],
        valid=converged > count / 2,
        requested=count,
        converged=converged,
        failed=count - converged,
        ambiguous=int((outcomes.ambiguous & outcomes.ok).sum()),
        seed=seed,
        luminosity=parent.luminosity,
        background_scale=background_scale,
        truth_from="true masses" if masses else "parent fit",
        quantities=table,
    )


def _quantity(found: Estimates, column: int, ok: Array, truth: float, own_fit: float, *, profiled: bool) -> ToyQuantity:
    value, error, low, high = (field[:, column] for field in (found.value, found.error, found.low, found.high))
    arm = np.where(truth > value, high - value, value - low)  # the side of the interval that faces the truth
    pull = (value - truth) / np.where(arm > 0, arm, error)
    given = np.isfinite(value)
    # An open end covers. But without a profile, no ends at all means an unphysical solution, which does not.
    covered = (np.isfinite(low) | np.isfinite(high) | profiled) & ~(low > truth) & ~(high < truth)

    def mean(values: Array) -> float | None:
        return finite(values[given].mean()) if given.any() else None

    def spread(values: Array) -> float | None:
        return finite(values[given].std(ddof=1)) if given.sum() > 1 else None

    return ToyQuantity(
        truth=finite(truth),
        parent_fit=finite(own_fit),
        determined=int(given.sum()),
        mean=mean(value),
        bias=mean(value - truth),
        spread=spread(value),
        mean_error=mean(error),
        pull_mean=mean(pull),
        pull_width=spread(pull),
        coverage=float(covered[ok].mean()) if ok.any() and math.isfinite(truth) else None,
        values=[finite(entry) for entry in value[:_KEPT_FOR_FIGURES].round(4)],
        pulls=[finite(entry) for entry in pull[:_KEPT_FOR_FIGURES].round(4)],
    )


def _warnings(
    parent: Parent, outcomes: Outcomes, table: Mapping[str, ToyQuantity], *, has_truth: bool
) -> Iterator[str]:
    count, converged = len(outcomes.ok), int(outcomes.ok.sum())
    if converged < count:
        yield f"{count - converged} of {count} fits failed. They are left out of the statistics below."
    if ambiguous := int((outcomes.ambiguous & outcomes.ok).sum()):
        yield f"In {ambiguous} fits the data could not tell which peak belongs to which decay."
    if open_ended := [
        f"{name} ({converged - item.determined})" for name, item in table.items() if item.determined < converged
    ]:
        yield (
            f"Some fits gave a limit or an unphysical solution in place of a value: {', '.join(open_ended)}. "
            "Means and pulls are over the rest, which are not a fair sample."
        )
    yield from background_warnings(parent.procedure)
    if not has_truth:
        yield "No true masses are given, so bias, pulls and coverage are about the parent's own fit."
    elif parent.size < _LARGE_PARENT:
        yield (
            f"The parent sample is too small for the bias to mean anything: it is {parent.size:.2g} times one "
            f"pseudo-experiment, so its own fluctuation moves every mean by about {parent.size**-0.5:.2g} spreads. "
            f"Simulate at least {_LARGE_PARENT} times."
        )
