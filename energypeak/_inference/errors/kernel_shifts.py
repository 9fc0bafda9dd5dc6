"""What a response adds to a measurement's errors and warnings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.corrections.expansion import SignalPoint
from energypeak._inference.errors.histogram_shifts import RelativeShift, readings
from energypeak._inference.fits.fit import observe
from energypeak._inference.fits.method import Procedure
from energypeak._inference.models.spectrum import FitSetup
from energypeak._inference.numerics.minimum import BestFit
from energypeak._inference.steps import Measurement
from energypeak._results.binned import Binned
from energypeak.zfit_models._kernels import Kernel, MovingKernel, Trial

_SHARE = 0.25  # of each variation is applied, and its shift scaled up, so that no refit runs into a boundary


def _fitted(procedure: Procedure, measurement: Measurement) -> tuple[FitSetup, BestFit, Trial | None]:
    """The one fit, and the point at which its kernel was made."""
    ((name, setup),) = procedure.fits.items()
    fit = measurement.fits[name]
    point, kernel = SignalPoint.of(setup, fit), fit.likelihood.model.channels[0].terms[0].kernel
    return (
        setup,
        fit,
        replace(point, values=kernel.expansion_point).trial() if isinstance(kernel, MovingKernel) else None,
    )


def _signal(fit: BestFit, kernel: Kernel) -> Array:
    """The fitted signal's entries in each bin, had the kernel been this one."""
    model = fit.likelihood.model
    channel = replace(model.channels[0], terms=(replace(model.channels[0].terms[0], kernel=kernel),))
    entries: Array = np.sum(list(model.components(channel, fit.model_coordinates[:1]).values()), axis=0)[0]
    return entries


def shifts_of_response(
    procedure: Procedure, measurement: Measurement, observed: Mapping[str, Binned]
) -> dict[str, list[RelativeShift]]:
    """By source, shifts that are independent and so add in quadrature.

    To first order a changed kernel acts as the opposite change of the data, so all are refitted in one batch.
    """
    if procedure.response is None:
        return {}
    setup, fit, trial = _fitted(procedure, measurement)
    if trial is None:
        return {}
    nominal, variations = _signal(fit, procedure.response(trial)), procedure.response.variations(trial)
    changes = np.array([_signal(fit, kernel) - nominal for kernels in variations.values() for kernel in kernels])
    stored = observed[setup.spectrum]
    shares = np.diff(np.clip((stored.edges - setup.edges[:-1, None]) / np.diff(setup.edges)[:, None], 0, 1), axis=1)
    rows = [dict(observed)] + [
        {**observed, setup.spectrum: replace(stored, values=stored.values - _SHARE * change @ shares)}
        for change in changes
    ]
    stacked = {key: Binned.stack([row[key] for row in rows]) for key in observed}
    baseline, *values = readings(observe(procedure, stacked))
    unknown = np.full((len(baseline) - 1,) * 2, np.nan)
    shifts = (RelativeShift((row / baseline - 1) / _SHARE, unknown) for row in values)
    return {source: [next(shifts) for _ in kernels] for source, kernels in variations.items()}


def response_warnings(procedure: Procedure, measurement: Measurement) -> Iterator[str]:
    if procedure.response is None:
        return
    if trial := _fitted(procedure, measurement)[2]:
        yield from procedure.response.warnings(trial.masses)
    else:
        yield (
            "The response is NOT applied, since the fit found no physical masses to make it at. The values are "
            "uncalibrated. Check the spectrum and the fit's window."
        )
