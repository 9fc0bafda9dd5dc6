"""Pseudo-experiments → their bias, spread, pulls and coverage."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.errors.pseudo_experiments import Outcomes
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.report.notices.backgrounds import background_warnings, still_background
from energypeak._inference.steps import infer, quantities
from energypeak._results.names import quantity_name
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
        name: toy_quantity(found, at, outcomes.ok, truths[at], own_fit[at]) for at, name in enumerate(found.particles)
    }
    return ToyStudy(
        settings=procedure.analysis.model_dump(mode="json"),
        inputs=spectra.cutflow.inputs,
        warnings=[*_warnings(parent, outcomes, table, has_truth=masses is not None), *spectra.cutflow.warnings],
        valid=converged > count / 2,
        requested=count,
        converged=converged,
        failed=count - converged,
        without_signal=int((~outcomes.has_signal).sum()),
        ambiguous=int((outcomes.ambiguous & outcomes.ok).sum()),
        seed=seed,
        luminosity=parent.luminosity,
        background_scale=background_scale,
        truth_from="true masses" if masses else "parent fit",
        quantities=table,
    )


def toy_quantity(found: Estimates, column: int, ok: Array, truth: float, own_fit: float) -> ToyQuantity:
    value, error, low, high = (field[:, column] for field in (found.value, found.error, found.low, found.high))
    arm = np.where(truth > value, high - value, value - low)  # the side of the interval that faces the truth
    pull = (value - truth) / np.where(arm > 0, arm, error)
    given = np.isfinite(value)
    limited, holds = ~given & (np.isfinite(low) | np.isfinite(high)), ~(low > truth) & ~(high < truth)

    def share(of: Array, among: Array) -> float | None:
        return float(of[among].mean()) if among.any() and math.isfinite(truth) else None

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
        coverage=share(holds & given, ok),
        determined_coverage=share(holds, given),
        limits=int(limited.sum()),
        limit_coverage=share(holds, limited),
        values=[finite(entry) for entry in value[:_KEPT_FOR_FIGURES].round(4)],
        pulls=[finite(entry) for entry in pull[:_KEPT_FOR_FIGURES].round(4)],
    )


def _warnings(
    parent: Parent, outcomes: Outcomes, table: Mapping[str, ToyQuantity], *, has_truth: bool
) -> Iterator[str]:
    count, converged = len(outcomes.ok), int(outcomes.ok.sum())
    settings = parent.procedure.analysis.model_dump(mode="json")
    if faint := int((~outcomes.has_signal).sum()):
        yield f"{faint} of {count} fits found no significant signal. The rest are not a fair sample: raise --lumi."
    if failed := count - converged - faint:
        yield f"{failed} of {count} fits failed. They are left out of the statistics below."
    if ambiguous := int((outcomes.ambiguous & outcomes.ok).sum()):
        yield f"In {ambiguous} fits the data could not tell which peak belongs to which decay."
    if open_ended := [
        f"{quantity_name(name, settings)} ({converged - item.determined})"
        for name, item in table.items()
        if item.determined < converged
    ]:
        yield (
            f"Some fits gave a limit or an unphysical solution in place of a value: {', '.join(open_ended)}. "
            "Means, pulls and coverage are over the rest, which are not a fair sample."
        )
    yield from background_warnings(parent.procedure)
    yield from still_background(parent.procedure)
    if not has_truth:
        yield "No true masses are given, so bias, pulls and coverage are about the parent's own fit."
    elif parent.size < _LARGE_PARENT:
        yield (
            f"The parent sample is too small for the bias to mean anything: it is {parent.size:.2g} times one "
            f"pseudo-experiment, so its own fluctuation moves every mean by about {parent.size**-0.5:.2g} spreads. "
            f"Simulate at least {_LARGE_PARENT} times."
        )
