"""The final minimisation and the covariance, by zfit, from the best point that the search has found."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from energypeak._arrays import Array, correlation_of
from energypeak._inference.best_fit import BestFit
from energypeak.zfit_models import _pdfs
from energypeak.zfit_models._import_zfit import zfit
from energypeak.zfit_models._likelihood import Channel, Model, Term


def expected_by_zfit(model: Model) -> Callable[[Array], Array]:
    """Build the model from zfit PDFs; return the function from parameter values to bin contents."""
    parameters = {item.name: zfit.Parameter(f"parameter_{at}", 1.0) for at, item in enumerate(model.parameters)}

    def contents_of(channel: Channel, term: Term) -> Callable[[Array], Array]:
        if term.shape.pdf is None or not any(isinstance(name, str) for name in term.arguments):
            # A template, or a shape that was fixed beforehand, has nothing left for zfit to evaluate.
            fractions = model.fractions(channel, term, np.empty((1, 0)))[0][0]
            return lambda values: model.argument(values[None], term.entries)[0] * fractions
        space = zfit.Space("energy", channel.edges[0], channel.edges[-1])
        arguments = [parameters[name] if isinstance(name, str) else name for name in (*term.arguments, term.entries)]
        pdf = getattr(_pdfs, term.shape.pdf)(*arguments[:-1], obs=space, extended=arguments[-1])
        if term.shape.acceptance:
            pdf._acceptance = term.shape.acceptance
        nodes, weights = channel.quadrature
        points = zfit.Data(nodes.ravel(), obs=space)
        return lambda _: (np.reshape(pdf.ext_pdf(points), nodes.shape) * weights).sum(axis=(0, 1))

    channels = [[contents_of(channel, term) for term in channel.terms] for channel in model.channels]

    def expected(values: Array) -> Array:
        for parameter, value in zip(parameters.values(), values, strict=True):
            parameter.assign(value)
        return np.hstack([np.sum([term(values) for term in terms], axis=0) for terms in channels])

    return expected


def refine(fitted: BestFit) -> BestFit:
    """Minimise a batch of one again with zfit's Minuit. Parameters at a limit stay there."""
    likelihood, row = fitted.likelihood, np.zeros(1, dtype=int)
    start, free = fitted.minimum.coordinates[0], ~fitted.at_limit[0]
    if not (fitted.ok[0] and free.any()):
        return fitted
    # Minuit works along the principal axes: its finite differences fail in the long, thin valleys.
    variances, axes = np.linalg.eigh(correlation_of(fitted.covariance[0][np.ix_(free, free)]))
    basis = np.zeros((len(start), len(variances)))
    basis[free] = np.sqrt(np.diag(fitted.covariance[0]))[free, None] * axes * np.sqrt(np.abs(variances))

    # Eagerly: tracing graphs takes longer than the fit, and they are never freed.
    with zfit.run.set_graph_mode(False), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # what went wrong is reported through `ok`
        expected = expected_by_zfit(likelihood.model)

        def loss(offsets: Any) -> float:
            point = (start + basis @ np.array([float(offset) for offset in offsets]))[None]
            point = fitted.chart.to_model(point)[0] if fitted.chart else point
            value = float(likelihood.loss(expected(likelihood.model.values(point[0]))[None], point, row)[0])
            return value if np.isfinite(value) else 1e30

        offsets = [zfit.Parameter(f"offset_{at}", 0.0, stepsize=0.02) for at in range(len(variances))]
        minimiser = zfit.minimize.Minuit(gradient=True, mode=0, tol=1e-4, verbosity=0)
        result = minimiser.minimize(zfit.loss.SimpleLoss(loss, offsets, errordef=0.5))
        point = start + basis @ np.array([result.params[offset]["value"] for offset in offsets])
        covariance = basis @ np.array(result.covariance(offsets, method="minuit_hesse")) @ basis.T
    on_physical_boundary = fitted.chart is not None and not free[:3].all()
    return fitted.moved(
        point[None],
        np.array([float(result.fmin)]),
        fitted.covariance if on_physical_boundary else covariance[None],
        np.array([bool(result.valid) and np.isfinite(covariance).all()]),
    )
