"""Spectra → pseudo-experiments → their summary."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from energypeak._analysis import Analysis
from energypeak._arrays import Array
from energypeak._binned import Binned
from energypeak._calibration import Calibration
from energypeak._errors import InputError
from energypeak._parallel import worker_count
from energypeak._progress import progress_bar
from energypeak._solutions import finite
from energypeak._spectra import Spectra
from energypeak._storage import PathLike, output_directory
from energypeak._toy_study import ToyQuantity, ToyStudy
from energypeak._workflow.inputs import SpectraLike, as_calibration, as_spectra
from energypeak._workflow.planning import plan_for
from energypeak._workflow.samples import choose_from, sample_of, summed, true_masses, true_quantities
from energypeak.zfit_models._masses import Masses
from energypeak.zfit_models._measurement import Plan, measure, quantities
from energypeak.zfit_models._pseudo_experiments import Outcomes, run_blocks
from energypeak.zfit_models._sample import Sample

MAX_TOYS = 1_000_000
_KEPT_FOR_FIGURES = 2000
_LARGE_PARENT = 10  # times a pseudo-experiment: the parent's own error is then a third of the spread


@dataclass(frozen=True)
class Parent:
    """The expected counts that pseudo-experiments are drawn from."""

    plan: Plan
    sample: Sample
    dataset: str
    luminosity: float | None
    size: float  # its effective entries, in units of one pseudo-experiment


def parent_of(
    spectra: Spectra,
    analysis: Analysis,
    signal: str | None,
    lumi: float | None,
    background_scale: float,
    calibration: Calibration | None = None,
) -> Parent:
    choice = choose_from(spectra, signal)
    names = choice.simulated if signal else choice.fitted
    main = [name for name in names if name not in choice.backgrounds]
    sample = sample_of(spectra, names, choice.backgrounds, analysis)
    record = spectra.cutflow.datasets[main[0]]
    filled_at = (analysis.luminosity or (1.0 if record.xsec_fb else None)) if record.normalised else None
    if lumi and not filled_at:
        remedy = "Set luminosity in the analysis" if record.normalised else "Add xsec to its metadata and fill again"
        raise InputError(f"--lumi: '{main[0]}' has no known luminosity. {remedy}, or leave --lumi out.")
    if background_scale != 1 and (record.role == "data" or not choice.backgrounds):
        raise InputError("--background-scale needs a simulated signal and background. Add them, or leave it out.")
    spectrum = analysis.chain.spectrum_of(analysis.chain.decaying[0])
    luminosity = lumi or (analysis.luminosity if record.normalised else None)
    if luminosity and filled_at:
        factor = luminosity / filled_at
    else:  # as many entries as the sample is worth
        whole = sample.observed.get(spectrum, next(iter(sample.observed.values())))
        factor = float(whole.values.sum() / whole.variances.sum()) if whole.variances.any() else 1.0

    def scaled(histograms: Mapping[str, Binned], by: float) -> dict[str, Binned]:
        return {key: histogram.scaled(by) for key, histogram in histograms.items()}

    total = scaled(summed(spectra, main), factor)
    for key, part in scaled(summed(spectra, [n for n in names if n not in main]), factor * background_scale).items():
        total[key] = total[key] + part if key in total else part
    expected = {key: replace(histogram, variances=np.abs(histogram.values)) for key, histogram in total.items()}
    sample = Sample(expected, scaled(sample.background, factor * background_scale), sample.entries_per_event)
    plan = plan_for(sample, analysis, calibration)
    size = float(total[spectrum].values.sum() / max(total[spectrum].variances.sum(), 1e-300))
    return Parent(plan, sample, main[0], luminosity, size)


def run_toys(parent: Parent, count: int, seed: int, workers: int | None) -> Outcomes:
    blocks = []
    with progress_bar("Pseudo-experiments", count) as advance:
        for block in run_blocks(parent.plan, parent.sample.observed, count, seed, worker_count(workers)):
            blocks.append(block)
            advance(len(block.ok))
    return Outcomes.joined(blocks)


def toys(
    spectra: SpectraLike,
    analysis: PathLike | Analysis,
    *,
    n: int = 100,
    signal: str | None = None,
    lumi: float | None = None,
    background_scale: float = 1.0,
    seed: int = 0,
    calibration: PathLike | Calibration | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
) -> ToyStudy:
    """Repeat the measurement on `n` pseudo-experiments of `lumi` inverse femtobarns each.

    The outcome depends on `seed` and not on `workers`. With `out`, this writes `toys.json` and figures.
    """
    if not 2 <= n <= MAX_TOYS:
        raise InputError(f"-n is {n}. Give between 2 and {MAX_TOYS} pseudo-experiments.")
    if not (0 <= background_scale < math.inf and (lumi is None or 0 < lumi < math.inf) and seed >= 0):
        raise InputError("Give a --lumi above zero, and a --background-scale and --seed that are not negative.")
    analysis = Analysis.load(analysis)
    loaded = as_spectra(spectra, analysis)
    directory = None if out is None else output_directory(out)
    parent = parent_of(loaded, analysis, signal, lumi, background_scale, as_calibration(calibration, analysis))
    study = summarise(parent, run_toys(parent, n, seed, workers), loaded, seed, background_scale)
    if directory:
        study.save(directory / "toys.json")

        from energypeak.plots._toys import save_toy_figures

        save_toy_figures(study, directory)
    return study


def summarise(parent: Parent, outcomes: Outcomes, spectra: Spectra, seed: int, background_scale: float) -> ToyStudy:
    plan, found = parent.plan, outcomes.quantities
    own_fit = quantities(plan, measure(plan, parent.sample.observed)).value[0]
    masses = true_masses(spectra, parent.dataset, plan.analysis)
    truths = [true_quantities(masses, plan.analysis)[name] for name in found.particles] if masses else list(own_fit)
    converged, count = int(outcomes.ok.sum()), len(outcomes.ok)
    table = {
        name: _quantity(found, at, outcomes.ok, truths[at], own_fit[at]) for at, name in enumerate(found.particles)
    }
    return ToyStudy(
        settings=plan.analysis.model_dump(mode="json"),
        inputs=spectra.cutflow.inputs,
        warnings=[
            *_warnings(parent, outcomes, table, has_truth=masses is not None),
            *spectra.cutflow.warnings,
        ],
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


def _quantity(found: Masses, column: int, ok: Array, truth: float, own_fit: float) -> ToyQuantity:
    value, error, low, high = (field[:, column] for field in (found.value, found.error, found.low, found.high))
    arm = np.where(truth > value, high - value, value - low)  # the side of the interval that faces the truth
    pull = (value - truth) / np.where(arm > 0, arm, error)
    given = np.isfinite(value)
    # A limit covers if the truth is on its allowed side; a toy that says nothing at all does not cover.
    covered = (np.isfinite(low) | np.isfinite(high)) & ~(low > truth) & ~(high < truth)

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
    if not has_truth:
        yield "No true masses are given, so bias, pulls and coverage are about the parent's own fit."
    elif parent.size < _LARGE_PARENT:
        yield (
            f"The parent sample is too small for the bias to mean anything: it is {parent.size:.2g} times one "
            f"pseudo-experiment, so its own fluctuation moves every mean by about {parent.size**-0.5:.2g} spreads. "
            f"Simulate at least {_LARGE_PARENT} times."
        )
