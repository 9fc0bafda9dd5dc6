"""The notices of what a background's model leaves out, or leaves open."""

from collections.abc import Iterator

from energypeak._inference.fits.method import Method
from energypeak._inference.models.background import BackgroundModel
from energypeak._inference.report.findings import Findings
from energypeak._inference.report.fit_records import quality
from energypeak._results.names import listed, quantity_name
from energypeak._results.notices import Notice, NoticeKind, Settings
from energypeak._results.result import Result
from energypeak._thresholds import (
    FELT_MISFIT,
    LEAK_SHARE,
    LEAK_SIGMAS,
    NEGLIGIBLE_MISFIT,
    NOISY_BACKGROUND,
    POOR_FIT_P_VALUE,
    SLIGHT_BACKGROUND,
    SPARSE_BACKGROUND_ENTRIES,
)

CARRY_IT = 'Set background.mode = "constrained" to carry it.'

MISSING = NoticeKind(
    "no_background",
    "The data are fitted with no background at all, so every entry is taken for signal, and nothing tests whether "
    "there is one. Add a background dataset with selected events, or background.control, or calibrate on simulation "
    "that holds the background.",
)
UNCHECKED_SHAPE = NoticeKind(
    "background_shape_unchecked",
    "Under {fit:fit}, nothing checks that the background follows exp(−b √E), and the significance rests on that. Add "
    "a background dataset or background.control.",
)
POOR_SHAPE = NoticeKind(
    "background_poor_fit",
    "The background's shape under {fit:fit} is a poor fit (χ²/ndf = {chi2:.0f}/{ndf}), which may bias the peaks. "
    "Narrow the window, or set background.shape = {better}.",
    public=("chi2", "ndf", "better"),
)
SPARSE = NoticeKind(
    "background_sparse",
    "Under {fit:fit}, the background's sample has only {entries:.0f} effective entries. With so few, the error that "
    "it brings is approximate. Add events to it.",
    public=("entries",),
)
NOISY = NoticeKind(
    "background_noisy",
    "The background's estimate is noisier than the data. A chain's values can then lie several errors off, and masses "
    "that come out at all tend to be too low. Add events to the background's sample.",
)
SIGNAL_IN_TEMPLATE = NoticeKind(
    "template_holds_signal",
    "The template is the whole of region '{region}', so any signal there biases it. Check that region on simulation. "
    "A smooth shape fits that signal too, and may need a narrower window.",
    public=("region",),
)
UNUSED_UNCERTAINTY = NoticeKind(
    "background_uncertainty_unused",
    "background.uncertainty has no effect, since no estimate of the background's yield is used. Remove it.",
)
SIGNAL_IN_CONTROL = NoticeKind(
    "signal_in_control_region",
    "In {fit:fit}, signal may be up to {share:.0%} of the control region, and is taken to have the same spectrum "
    "there. If it has not, the peaks can be an error off. Add a simulated signal, which shows how the two differ.",
)
FIXED = NoticeKind(
    "background_fixed",
    "The background is held fixed, so the errors leave out its own uncertainty: {sizes}. " + CARRY_IT,
)


def missing(result: Result, findings: Findings) -> Iterator[Notice]:
    models = findings.fit.method.models.values()
    if findings.fit_input.is_data and not all(model.background for model in models):
        yield MISSING(result.settings)


def doubts(result: Result, findings: Findings) -> Iterator[Notice]:
    return of_method(findings.fit.method, result.settings)


def of_method(method: Method, settings: Settings) -> Iterator[Notice]:
    """Those that hold whatever the fit finds, and so for pseudo-experiments too."""
    used = []
    for name, model in method.models.items():
        if model.background is None:
            continue
        used.append(model.background)
        yield from _of_shape(model.background, name, model.total, settings)
        if model.holds_masses and model.background.leverage > NOISY_BACKGROUND:
            yield NOISY(settings)
    asked = method.analysis.background
    if asked.control and any(background.form.kind == "template" for background in used):
        yield SIGNAL_IN_TEMPLATE(settings, region=asked.control)
    if asked.uncertainty and all(background.mode == "free" for background in used):
        yield UNUSED_UNCERTAINTY(settings)


def _of_shape(background: BackgroundModel, name: str, total: float, settings: Settings) -> Iterator[Notice]:
    if background.source is None:
        yield UNCHECKED_SHAPE(settings, fit=name)
        return
    if background.entries and background.entries.value <= SLIGHT_BACKGROUND * total:
        return
    holds_signal = background.region and background.region.leaks
    if background.own_fit and not holds_signal:
        own = quality(background.own_fit)
        is_felt = own.chi2 and background.leverage * (own.chi2 - own.ndf) > FELT_MISFIT
        if is_felt and (own.p_value or 0) < POOR_FIT_P_VALUE:
            better = '"template"' if background.form.kind == "flexible" else '"auto" or "template"'
            yield POOR_SHAPE(settings, fit=name, chi2=own.chi2, ndf=own.ndf, better=better)
    entries = float(background.source.effective_entries()[0])
    if background.leverage > NEGLIGIBLE_MISFIT and entries < SPARSE_BACKGROUND_ENTRIES:
        yield SPARSE(settings, fit=name, entries=entries)


def left_out(result: Result, findings: Findings) -> Iterator[Notice]:
    if not result.valid:
        return
    for name, model in findings.fit.method.models.items():
        region = model.background.region if model.background else None
        if region and region.factors is None:  # no simulation shows the signal's spectrum there
            minimum = findings.fit.minima[name]
            most = sum(minimum.value(leak)[0] + LEAK_SIGMAS * minimum.error(leak)[0] for leak in region.leaks)
            if most > LEAK_SHARE * region.entries:
                yield SIGNAL_IN_CONTROL(result.settings, fit=name, share=min(float(most) / region.entries, 1.0))
    errors = findings.budget.of_fixed_background
    if errors:
        sizes = [_size_on(name, errors[name], result.settings) for name in findings.fit.peak_names]
        yield FIXED(result.settings, sizes=listed(sizes))


def _size_on(name: str, error: float | None, settings: Settings) -> str:
    size = "an unknown amount" if error is None else f"{error:.2g} GeV"
    return f"{size} on the {quantity_name(name, settings)}"
