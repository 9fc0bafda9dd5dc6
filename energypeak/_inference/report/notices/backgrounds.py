"""What a result's background leaves out, or leaves open."""

from collections.abc import Iterator, Mapping
from typing import Any

from energypeak._inference.errors.method_variations import counts_fixed_background, moved_backgrounds
from energypeak._inference.errors.systematics import errors_from, method_shifts
from energypeak._inference.fits.method import Procedure
from energypeak._inference.models.background import BackgroundModel
from energypeak._inference.models.background_shape import FELT, NEGLIGIBLE
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.report.fit_records import quality
from energypeak._inference.steps import Measurement
from energypeak._results.names import fit_name, listed, quantity_name

POOR_FIT = 0.01  # p-value
_SLIGHT_BACKGROUND = 0.02  # a share of the entries, below which its shape does not matter
_DOMINANT = 1.0  # the background estimate's variance, over the data's
_SPARSE = 200  # effective entries
_LEAK_SIGMAS, _LEAK_SHARE = 2.0, 0.05
_CARRY = 'Set background.mode = "constrained" to carry it.'


def missing_background(procedure: Procedure, fit_input: FitInput) -> Iterator[str]:
    if fit_input.is_data and not all(fit.background for fit in procedure.fits.values()):
        yield (
            "The data are fitted with no background at all, so every entry is taken for signal, and nothing tests "
            "whether there is one. Add a background dataset with selected events, or background.control, or "
            "calibrate on simulation that holds the background."
        )


def background_warnings(procedure: Procedure) -> Iterator[str]:
    settings = procedure.analysis.model_dump(mode="json")
    for name, fit in procedure.fits.items():
        if fit.background:
            yield from _shape_warnings(fit.background, fit_name(name, settings), fit.total)
        if fit.background and fit.settings.whole_chain and fit.background.leverage > _DOMINANT:
            yield (
                "The background's estimate is noisier than the data. A chain's values can then lie several errors "
                "off, and masses that come out at all tend to be too low. Add events to the background's sample."
            )
    used, asked = [fit.background for fit in procedure.fits.values() if fit.background], procedure.analysis.background
    if asked.control and any(background.form.kind == "template" for background in used):
        yield (
            f"The template is the whole of region '{asked.control}', so any signal there biases it. Check that region "
            "on simulation. A smooth shape fits that signal too, and may need a narrower window."
        )
    if asked.uncertainty and all(background.mode == "free" for background in used):
        yield "background.uncertainty has no effect, since no estimate of the background's yield is used. Remove it."


def _shape_warnings(background: BackgroundModel, fit: str, total: float) -> Iterator[str]:
    if not (source := background.source):
        yield (
            f"Under {fit}, nothing checks that the background follows exp(−b √E), and the significance rests on that. "
            "Add a background dataset or background.control."
        )
        return
    matters = background.entries is None or background.entries.value > _SLIGHT_BACKGROUND * total
    own = quality(background.own_fit) if background.own_fit and matters else None
    holds_signal = background.region is not None and bool(background.region.leaks)
    felt = own and own.chi2 and background.leverage * (own.chi2 - own.ndf) > FELT
    if own and felt and (own.p_value or 0) < POOR_FIT and not holds_signal:
        better = '"template"' if background.form.kind == "flexible" else '"auto" or "template"'
        yield (
            f"The background's shape under {fit} is a poor fit (χ²/ndf = {own.chi2:.0f}/{own.ndf}), which may bias "
            f"the peaks. Narrow the window, or set background.shape = {better}."
        )
    if background.leverage > NEGLIGIBLE and matters and source.effective_entries()[0] < _SPARSE:
        yield (
            f"Under {fit}, the background's sample has only {source.effective_entries()[0]:.0f} effective entries. "
            "With so few, the error that it brings is approximate. Add events to it."
        )


def unsimulated_leaks(procedure: Procedure, measurement: Measurement, settings: Mapping[str, Any]) -> Iterator[str]:
    for name, setup in procedure.fits.items():
        if not (setup.background and (region := setup.background.region) and region.factors is None):
            continue
        fit = measurement.fits[name]
        most = sum(fit.value(leak)[0] + _LEAK_SIGMAS * fit.error(leak)[0] for leak in region.leaks) / region.entries
        if most > _LEAK_SHARE:
            yield (
                f"In {fit_name(name, settings)}, signal may be up to {min(most, 1):.0%} of the control region, and is "
                "taken to have the same spectrum there. If it has not, the peaks can be an error off. Add a simulated "
                "signal, which shows how the two differ."
            )


def fixed_background(procedure: Procedure, fit_input: FitInput, measurement: Measurement) -> Iterator[str]:
    """How much a fixed background leaves out, unless that is among the systematic errors."""
    if counts_fixed_background(procedure):
        return
    if errors := errors_from(procedure, measurement, method_shifts(procedure, fit_input, moved_backgrounds(procedure))):
        settings = procedure.analysis.model_dump(mode="json")
        sizes = [
            f"{'an unknown amount' if total.systematic is None else f'{total.systematic:.2g} GeV'} on the "
            + quantity_name(name, settings)
            for name, total in errors.totals.items()
            if name.startswith("peak_")
        ]
        yield f"The background is held fixed, so the errors leave out its own uncertainty: {listed(sizes)}. {_CARRY}"


def still_background(procedure: Procedure) -> Iterator[str]:
    """For pseudo-experiments."""
    if any(fit.background and fit.background.mode == "fixed" for fit in procedure.fits.values()):
        yield (
            "The background is held fixed at its estimate, so neither the errors nor the spreads have its own "
            f"uncertainty, and the pulls cannot show that. {_CARRY}"
        )
