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
    whole = _variances(fit, fit.raw.covariance)
    of_calibration = _variances(fit, np.zeros_like(fit.raw.covariance))
    with_background = _variances(fit, _background_covariance(fit))
    shares = {}
    for name, total in whole.items():
        sizes = {"background": with_background[name] - of_calibration[name], "calibration": of_calibration[name]}
        parts = {
            part: min(size / total, 1.0) for part, size in sizes.items() if total > 0 and size > _NEGLIGIBLE * total
        }
        if parts:
            parts = {"data": max(1 - sum(parts.values()), 0.0)} | parts
            shares[name] = {part: float(np.sqrt(size / sum(parts.values()))) for part, size in parts.items()}
    return shares


def _variances(fit: Fit, of_raw: Array) -> dict[str, float]:
    """Of each quantity, had the raw observables this covariance. The lines' own error is always among them."""
    covariance = fit.lines._apply(fit.raw.values, of_raw)[1] if fit.lines else of_raw
    solved = solve(fit.chain.solve, fit.corrected.values, covariance, fit.chain)
    observables = fit.peak_names if fit.implies_edge else (*fit.peak_names, "edge")
    variances = dict(zip(observables, errors_of(covariance)[0] ** 2, strict=False))
    return variances | dict(zip(solved.particles, solved.errors[0] ** 2, strict=True))


def _background_covariance(fit: Fit) -> Array:
    """Of the raw observables, from the background's template, its constraints and its control region."""
    covariance = np.zeros_like(fit.raw.covariance)
    for contribution in fit.contributions:
        background = contribution.model.background
        if background is None:
            continue
        main, *control = contribution.influences()
        noise = background.template_variance(fit.observed[main.key].rebinned(main.edges))
        covariance += (main.slopes * noise[:, None]) @ transposed(main.slopes)
        covariance += contribution.covariance_from(background.constraints())
        if control:
            covariance += sample_covariance(control, fit.observed)
    return covariance
