"""The shifts that come from the errors of a correction's kernel, or of its templates.

To first order a changed kernel acts as the opposite change of the data, so all of them are fitted as one batch.
"""

from dataclasses import replace

import numpy as np

from energypeak._arrays import Array
from energypeak._inference.corrections.expansion import expansion_trial
from energypeak._inference.errors.shifts import RelativeShift
from energypeak._inference.fits.fit import Fit
from energypeak._inference.fits.registry import fit_one_solution
from energypeak._inference.numerics.minimum import Minimum
from energypeak._results.binned import Binned, is_companion, overlaps
from energypeak.zfit_models._kernels import Kernel, Trial

_SHARE = 0.25  # of each change is applied, and its shift scaled up, so that no refit runs into a boundary


def kernel_trial(fit: Fit) -> Trial | None:
    """The point at which the fit's kernel was made. Only an analysis of one model has a kernel."""
    name, model = next(iter(fit.method.models.items()))
    return expansion_trial(model, fit.minima[name])


def kernel_shifts(fit: Fit) -> dict[str, list[RelativeShift]]:
    """By source, shifts that are independent, and so add in quadrature."""
    correction = fit.method.correction
    trial = kernel_trial(fit)
    sources = correction.kernel_errors(trial) if trial else {}
    if not (sources and trial and correction.kernels):
        return {}
    ((name, model),) = fit.method.models.items()
    nominal = _signal(fit.minima[name], correction.kernels(trial))
    changes = [_signal(fit.minima[name], kernel) - nominal for kernels in sources.values() for kernel in kernels]

    batch = {
        key: Binned.stack([item] * (len(changes) + 1)) for key, item in fit.observed.items() if not is_companion(key)
    }
    spectrum = batch[model.spectrum]
    spectrum.values[1:] -= _SHARE * np.array(changes) @ overlaps(model.edges, spectrum.edges)
    baseline, *readings = fit_one_solution(fit.method, batch).readings()
    shifts = (RelativeShift.of_unknown_noise((row / baseline - 1) / _SHARE) for row in readings)
    return {source: [next(shifts) for _ in kernels] for source, kernels in sources.items()}


def template_shifts(fit: Fit) -> dict[str, list[RelativeShift]]:
    """The same for templates. Each bin of theirs fluctuates on its own, and acts as the opposite change of the data."""
    correction = fit.method.correction
    if correction.templates is None:
        return {}
    (minimum,) = fit.minima.values()
    observables = fit.raw.values[0]
    slopes = np.hstack([influence.slopes[0] for influence in fit.influences])  # (observable, bin)
    variances = slopes**2 @ minimum.model.sample_variance(minimum.model_coordinates[:1])[0]
    fractions = {"reference_size": np.sqrt(variances) / observables, **correction.transfer_errors(observables)}
    return {source: [RelativeShift.of_unknown_noise(np.append(item, 0.0))] for source, item in fractions.items()}


def _signal(minimum: Minimum, kernel: Kernel) -> Array:
    """The fitted signal's entries in each bin, had the kernel been this one."""
    main = minimum.model.channels[0]
    channel = replace(main, terms=(replace(main.terms[0], kernel=kernel),))
    decays = minimum.model.components(channel, minimum.model_coordinates[:1])
    entries: Array = np.sum(list(decays.values()), axis=0)[0]
    return entries
