"""The parts of a quoted error: the data's own fluctuation, the background's estimate, and a calibration's lines."""

import numpy as np

from energypeak._arrays import Array, errors_of
from energypeak._inference.fits.fit import Fit
from energypeak._inference.numerics.influence import sample_covariance
from energypeak._inference.numerics.matrices import transposed
from energypeak._physics.solving import solve

_NEGLIGIBLE = 1e-9  # of a variance


def error_shares(fit: Fit) -> dict[str, dict[str, float]]:
    """For each quantity of a single fit, each part over the whole error. One with only the data's is left out."""
    nothing = np.zeros_like(fit.raw.covariance)
    of_lines = _variances(fit, _through_lines(fit, nothing))
    with_all = _variances(fit, _through_lines(fit, fit.raw.covariance))
    with_background = _variances(fit, _through_lines(fit, _background_covariance(fit)))
    lopsided = _from_lopsided_lines(fit)
    shares = {}
    for name, by_curvature in with_all.items():
        total = by_curvature * lopsided[name]
        sizes = {
            "background": with_background[name] - of_lines[name],
            "calibration": of_lines[name] + total - by_curvature,
        }
        felt = [part for part, size in sizes.items() if total > 0 and size > _NEGLIGIBLE * total]
        parts = {part: min(sizes[part] / total, 1.0) for part in felt}
        if parts:
            parts = {"data": max(1 - sum(parts.values()), 0.0)} | parts
            shares[name] = {part: float(np.sqrt(size / sum(parts.values()))) for part, size in parts.items()}
    return shares


def _through_lines(fit: Fit, of_raw: Array) -> Array:
    """The corrected observables' covariance, had the raw ones this. The lines' own error is always in it."""
    return fit.lines._apply(fit.raw.values, of_raw)[1] if fit.lines else of_raw


def _variances(fit: Fit, covariance: Array) -> dict[str, float]:
    """Of each quantity, had the corrected observables this covariance."""
    solved = solve(fit.chain.solve, fit.corrected.values, covariance, fit.chain)
    observables = fit.peak_names if fit.implies_edge else (*fit.peak_names, "edge")
    variances = dict(zip(observables, errors_of(covariance)[0] ** 2, strict=False))
    return variances | dict(zip(solved.particles, solved.errors[0] ** 2, strict=True))


def _from_lopsided_lines(fit: Fit) -> dict[str, float]:
    """The factor by which an uncertain slope lengthens each quoted variance. That excess is the calibration's."""
    quoted = _variances(fit, fit.observables().quoted_covariance)
    straight = _variances(fit, _through_lines(fit, fit.uncalibrated.observables().quoted_covariance))
    return {name: max(quoted[name] / size, 1.0) if size > 0 else 1.0 for name, size in straight.items()}


def _background_covariance(fit: Fit) -> Array:
    """Of the raw observables, from the background's template, its constraints and its control region."""
    covariance = np.zeros_like(fit.raw.covariance)
    for contribution in fit.contributions:
        model = contribution.model
        background = model.background
        if background is None:
            continue
        main, *control = contribution.influences()
        noise = model.template_variance(model.fitted_histogram(fit.observed))
        covariance += (main.slopes * noise[:, None]) @ transposed(main.slopes)
        covariance += contribution.covariance_from(background.constraints())
        if control:
            covariance += sample_covariance(control, fit.observed)
    return covariance
