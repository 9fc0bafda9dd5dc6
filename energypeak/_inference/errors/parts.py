"""What a quoted error is made of: the data's own fluctuation, the background's estimate, and the calibration."""

from collections.abc import Mapping

import numpy as np

from energypeak._arrays import Array, errors_of
from energypeak._inference.fits.fit import Observation
from energypeak._inference.fits.method import Procedure
from energypeak._inference.numerics.influence import sample_covariance
from energypeak._inference.steps import Measurement
from energypeak._physics.solving import solve
from energypeak._results.binned import Binned


def background_covariance(observation: Observation, observed: Mapping[str, Binned]) -> Array:
    """Of the raw observables, from the background's constraints, its control region and its template."""
    covariance = np.zeros_like(observation.raw.covariance)
    for share in observation.shares:
        if not (background := share.setup.background):
            continue
        main, *control = share.influences()
        noise = background.template_variance(observed[main.key].rebinned(main.edges))
        covariance += (main.slopes * noise[:, None]) @ main.slopes.transpose(0, 2, 1)
        covariance += share.from_constraints(background.constraints())
        covariance += sample_covariance(control, observed) if control else 0.0
    return covariance


def error_shares(
    procedure: Procedure, measurement: Measurement, observed: Mapping[str, Binned]
) -> dict[str, dict[str, float]]:
    """For each quantity of the first row, each part over the whole error. Empty if the data are all there is."""
    chain, raw, values = procedure.analysis.chain, measurement.raw, measurement.observables.values

    def variances(covariance: Array) -> dict[str, float]:
        if procedure.calibration:
            covariance = procedure.calibration._apply(raw.values, covariance)[1]
        solved, errors = solve(chain.solve, values, covariance, chain), errors_of(covariance)[0]
        names = [*(f"peak_{particle}" for particle in chain.decaying), *([] if procedure.cascade else ["edge"])]
        return dict(zip(names, errors**2, strict=False)) | dict(
            zip(solved.particles, solved.errors[0] ** 2, strict=True)
        )

    whole, calibration = variances(raw.covariance), variances(np.zeros_like(raw.covariance))
    with_background = variances(background_covariance(measurement.observation, observed))
    shares = {}
    for name, total in whole.items():
        parts = {"background": with_background[name] - calibration[name], "calibration": calibration[name]}
        if parts := {part: min(size / total, 1.0) for part, size in parts.items() if total > 0 and size > 1e-9 * total}:
            parts = {"data": max(1 - sum(parts.values()), 0.0)} | parts
            shares[name] = {part: float(np.sqrt(size / sum(parts.values()))) for part, size in parts.items()}
    return shares
