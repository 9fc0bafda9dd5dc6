"""The summary of pseudo-experiments: their bias, spread, pulls and coverage."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.errors.pseudo_experiments import Outcomes
from energypeak._inference.fits.estimates import Estimates
from energypeak._inference.report.notices import backgrounds
from energypeak._inference.steps import measure_batch
from energypeak._results.names import quantity_name
from energypeak._results.notices import ABOUT_INPUT, Notice, NoticeKind, Settings, texts_of
from energypeak._results.solutions import finite
from energypeak._results.spectra import Spectra
from energypeak._results.toy_study import ToyQuantity, ToyStudy
from energypeak._thresholds import LARGE_PARENT
from energypeak._workflow.datasets import true_masses, true_quantities
from energypeak._workflow.toy_parent import Parent

_KEPT_FOR_FIGURES = 2000
_COUNTS = ("count", "total")

WITHOUT_SIGNAL = NoticeKind(
    "toys_without_signal",
    "{count} of {total} fits found no significant signal. The rest are not a fair sample: raise --lumi.",
    _COUNTS,
)
FAILED = NoticeKind(
    "toys_failed", "{count} of {total} fits failed. They are left out of the statistics below.", _COUNTS
)
AMBIGUOUS = NoticeKind(
    "toys_ambiguous", "In {count} fits the data could not tell which peak belongs to which decay.", _COUNTS
)
UNCONVERGED = NoticeKind(
    "toys_interval_not_converged",
    "In {count} fits an end of an interval could not be found, so their intervals may be too short.",
    _COUNTS,
)
UNDETERMINED = NoticeKind(
    "toys_undetermined",
    "Some fits gave a limit or an unphysical solution in place of a value: {counts}. Means, pulls and coverage are "
    "over the rest, which are not a fair sample.",
    ("counts",),
)
STILL_BACKGROUND = NoticeKind(
    "toys_background_fixed",
    "The background is held fixed at its estimate, so neither the errors nor the spreads have its own uncertainty, "
    "and the pulls cannot show that. " + backgrounds.CARRY_IT,
)
NO_TRUTH = NoticeKind(
    "toys_without_truth", "No true masses are given, so bias, pulls and coverage are about the parent's own fit."
)
SMALL_PARENT = NoticeKind(
    "toys_parent_small",
    "The parent sample is too small for the bias to mean anything: it is {size:.2g} times one pseudo-experiment, so "
    "its own fluctuation moves every mean by about {spreads:.2g} spreads. Simulate at least {needed} times.",
    ("size", "spreads", "needed"),
)


def summarise(parent: Parent, outcomes: Outcomes, spectra: Spectra, seed: int, background_scale: float) -> ToyStudy:
    analysis = parent.method.analysis
    settings = analysis.model_dump(mode="json")
    found = outcomes.quantities
    with np.errstate(all="ignore"):
        own_values = measure_batch(parent.method, parent.fit_input.observed).quantities().value[0]
    own_fit = dict(zip(found.names, own_values, strict=True))
    masses = true_masses(spectra, parent.dataset, analysis)
    truth = true_quantities(masses, analysis) if masses else own_fit
    table = {name: toy_quantity(found, at, outcomes.ok, truth[name], own_fit[name]) for at, name in enumerate(own_fit)}
    notices = [
        *_of_outcomes(outcomes, table, settings),
        *_of_parent(parent, settings, has_truth=masses is not None),
        *(ABOUT_INPUT(settings, remark=remark) for remark in spectra.cutflow.warnings),
    ]
    count = len(outcomes.ok)
    converged = int(outcomes.ok.sum())
    return ToyStudy(
        settings=settings,
        inputs=spectra.cutflow.inputs,
        warnings=texts_of(notices),
        notices=notices,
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
    limited = ~given & (np.isfinite(low) | np.isfinite(high))
    holds = ~(low > truth) & ~(high < truth)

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


def _of_outcomes(outcomes: Outcomes, table: Mapping[str, ToyQuantity], settings: Settings) -> Iterator[Notice]:
    rows_by_kind = {
        WITHOUT_SIGNAL: ~outcomes.has_signal,
        FAILED: outcomes.has_signal & ~outcomes.ok,
        AMBIGUOUS: outcomes.ambiguous & outcomes.ok,
        UNCONVERGED: ~outcomes.quantities.converged.all(axis=1),
    }
    for kind, rows in rows_by_kind.items():
        if rows.any():
            yield kind(settings, count=int(rows.sum()), total=len(outcomes.ok))
    missing = {name: int(outcomes.ok.sum()) - item.determined for name, item in table.items()}
    counts = [f"{quantity_name(name, settings)} ({count})" for name, count in missing.items() if count]
    if counts:
        yield UNDETERMINED(settings, counts=", ".join(counts))


def _of_parent(parent: Parent, settings: Settings, *, has_truth: bool) -> Iterator[Notice]:
    yield from backgrounds.of_method(parent.method, settings)
    if any(model.background and model.background.mode == "fixed" for model in parent.method.models.values()):
        yield STILL_BACKGROUND(settings)
    if not has_truth:
        yield NO_TRUTH(settings)
    elif parent.size < LARGE_PARENT:
        yield SMALL_PARENT(settings, size=parent.size, spreads=parent.size**-0.5, needed=LARGE_PARENT)
