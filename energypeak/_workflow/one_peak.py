"""The public function that finds the peak of a plain list of energies, with no analysis file."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._config.arguments import NONE, NUMBER, check_types
from energypeak._config.chain import spectrum_name
from energypeak._errors import InputError
from energypeak._inference.checks.truncation import find_truncation
from energypeak._inference.report.notices.corrections import UNCALIBRATED_PARTICLES
from energypeak._io.energy_lists import EnergyList, energy_list, read_energy_list
from energypeak._io.histogram_contents import counts_of, is_histogram
from energypeak._io.storage import PathLike, output_directory
from energypeak._io.text_tables import DecimalMark
from energypeak._physics.kinematics import energy_and_momentum, scale_of
from energypeak._results.notices import Notice, NoticeKind, texts_of
from energypeak._results.result import Result
from energypeak._results.spectra import Spectra, make_histogram
from energypeak._workflow.datasets import summed
from energypeak._workflow.fitting import fit
from energypeak._workflow.listed_energies import file_and_column, histograms_of, one_dataset
from energypeak._workflow.presenting import write_result

_KIND = "particle"
_SPECTRUM = spectrum_name(_KIND)
_STORED_BINS = 2000  # from which the fit chooses its own
_TRIED_PEAKS = 200
_ROUNDINGS = (10, 5, 2, 1, 0.5, 0.1, 0.01)  # GeV

TRUNCATED = NoticeKind(
    "spectrum_truncated",
    "The spectrum looks truncated {side} {energy:.4g} GeV: its other flank asks for {expected:.3g} entries there, and "
    "it has {seen:.3g}. If a cut did that, the peak may be off by more than its error, since nothing here corrects for "
    "cuts. Loosen the cut, or state it in an analysis file and use `energypeak measure`.",
    public=("side",),
)


def peak(energies: Any, weights: Any = None, *, visible_mass: float = 0, unseen_mass: float | None = None) -> Result:
    """Find the rest-frame energy of a particle from its energies in the laboratory, and so the mass of its parent.

    The parent must be unpolarised and decay into two bodies. How it was produced does not matter. The energies are
    taken as they are, with no cut, detector or background: for those, use `measure` with an analysis.

    >>> import numpy as np
    >>> random = np.random.default_rng(1)
    >>> rapidity = random.gamma(4, 0.2, 20_000)  # of parents of 250 GeV, which decay into a photon and 150 GeV
    >>> energies = 80 * (np.cosh(rapidity) + random.uniform(-1, 1, 20_000) * np.sinh(rapidity))
    >>> mass = peak(energies, unseen_mass=150).masses["parent"]
    >>> abs(mass.value - 250) < 3 * mass.error < 4
    True

    Args:
        energies: In GeV: a list, a NumPy, awkward or pandas array, or a `hist.Hist`. Where an event has several, give
            a jagged array or nested lists, one for each event, so that the errors allow for their correlation.
        weights: One for each energy, or one for each event of a jagged array. They may be negative.
        visible_mass: That of the particle whose energies these are, in GeV.
        unseen_mass: That of the parent's other daughter, in GeV. Without it, only the peak is measured.

    Returns:
        A result with `peaks["parent"]` and, given the unseen mass, `masses["parent"]`. Check its `valid` and `notices`.
        `energypeak.plots.plot_fit(result)` draws it.

    Raises:
        InputError: An energy is NaN, not positive or below the visible mass; the weights do not match; or there are
            under 30 entries.
    """
    analysis = _analysis_of(visible_mass, unseen_mass)
    if not is_histogram(energies):
        return _result_of(_spectra_of(energy_list(energies, weights, "energies"), analysis), analysis)
    if weights is not None:
        raise InputError("weights: a histogram holds its weights already. Leave them out.")
    counts = counts_of(energies, "", analysis.input, "energies")
    histogram = make_histogram(_SPECTRUM, counts.edges, counts.values, counts.variances)
    return _result_of(one_dataset({_SPECTRUM: histogram}, analysis, "energies", counts.notes, "signal"), analysis)


def peak_of_file(
    given: str,
    *,
    column: str | None,
    weights: str | None,
    decimal: DecimalMark | None,
    visible_mass: float,
    unseen_mass: float | None,
    out: PathLike,
) -> Result:
    """The same for a column of a file. It writes what `fit` writes."""
    analysis = _analysis_of(visible_mass, unseen_mass)
    path, named = file_and_column(given)
    if named and column:
        raise InputError(f"{given}: names its column already. Leave out --column.")
    spectra = _spectra_of(read_energy_list(path, named or column, weights, decimal), analysis)
    directory = output_directory(out)
    result = _result_of(spectra, analysis)
    write_result(result, spectra.cutflow, directory)
    return result


def _analysis_of(visible_mass: float, unseen_mass: float | None) -> Analysis:
    """One decay of one parent, into a kind of particle that has no cuts."""
    check_types(visible_mass=(visible_mass, NUMBER), unseen_mass=(unseen_mass, NUMBER | NONE))
    for name, mass in (("visible_mass", visible_mass), ("unseen_mass", unseen_mass or 0)):
        if not 0 <= mass < math.inf:
            raise InputError(f"{name} is {mass}. Give a mass in GeV, of zero or more.")
    chain = {"particles": ["parent", "unseen"], "visible": [_KIND], "visible_masses": [visible_mass], "parents": 1}
    solving = {"solve": "none"} if unseen_mass is None else {"known": {"unseen": unseen_mass}}
    return Analysis(
        chain=chain | solving,
        visible={_KIND: {"collection": "energies"}},
        fits={"main": {"peaks": ["parent"]}},
        fitter="batched",
    )


def _spectra_of(listed: EnergyList, analysis: Analysis) -> Spectra:
    (mass,) = analysis.chain.emitted_masses
    too_low = listed.energies < mass
    if too_low.any():
        raise InputError(
            f"{listed.source}: {too_low.sum()} energies lie below the visible mass of {mass:g} GeV, down to "
            f"{listed.energies.min():g}. Give total energies in GeV, or correct that mass."
        )
    if np.ptp(listed.energies) == 0:
        raise InputError(f"{listed.source}: every energy is {listed.energies[0]:g}. Is this the right column?")
    histograms = histograms_of(listed, _SPECTRUM, _stored_edges(listed.energies, mass))
    return one_dataset(histograms, analysis, listed.source, listed.remarks, "signal")


def _stored_edges(energies: Array, mass: float) -> Array:
    """Fine bins, even in the particle's rapidity. Rounded energies get borders that lie halfway between their steps."""
    lowest = max(0.8 * energies.min(), mass)
    scales = np.geomspace(scale_of(lowest, mass), scale_of(1.25 * energies.max(), mass), _STORED_BINS + 1)
    edges: Array = energy_and_momentum(scales, mass)[0]
    edges[0] = lowest
    for step in _ROUNDINGS:
        in_steps = energies / step
        if np.abs(in_steps - in_steps.round()).max() < 0.01:
            halfway = np.unique(np.append(np.floor(edges / step + 0.5) - 0.5, np.ceil(edges[-1] / step) + 0.5))
            return np.asarray(halfway * step)
    return np.unique(edges)


def _result_of(spectra: Spectra, analysis: Analysis) -> Result:
    """That nothing is corrected is what the caller asked for. It is worth a notice only if a cut shows."""
    result = fit(spectra, analysis)
    notices = [notice for notice in result.notices if notice.code != UNCALIBRATED_PARTICLES.code]
    truncation = list(_truncation(result, spectra, analysis))
    notices = [*truncation, *notices] if result.valid else [*notices, *truncation]
    return result.model_copy(update={"notices": notices, "warnings": texts_of(notices), "simulated": None})


def _truncation(result: Result, spectra: Spectra, analysis: Analysis) -> Iterator[Notice]:
    fitted = result.peaks["parent"]
    spectrum = summed(spectra, result.fitted)[_SPECTRUM]
    if fitted.value is None or spectrum.values.sum() <= 0:
        return
    (mass,) = analysis.chain.emitted_masses
    found = find_truncation(spectrum, fitted.value, mass)
    # Sharp ends that mirror each other about any peak within the interval are those of the boosts, and not a cut's.
    low, high = (end or fitted.value for end in fitted.interval)
    if found and all(find_truncation(spectrum, other, mass) for other in np.geomspace(low, high, _TRIED_PEAKS)):
        yield TRUNCATED(result.settings, side=found.side, energy=found.energy, expected=found.expected, seen=found.seen)
