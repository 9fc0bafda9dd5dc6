"""Where zfit finishes a fit. Loading it takes longer than all the rest, so a command gives it a process of its own."""

import gc
import importlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from energypeak._parallel import process_pool, worker_count

if TYPE_CHECKING:
    from energypeak._config.chain import Chain
    from energypeak._inference.fits.peak_fit import Refine
    from energypeak._inference.numerics.minimum import BestFit


def refine_here(fits: Mapping[str, "BestFit"], chain: "Chain") -> tuple[dict[str, "BestFit"], Any]:
    from energypeak._inference.fits.zfit_step import refine

    return refine(fits, chain)


@contextmanager
def zfit_beside() -> Iterator["Refine"]:
    """zfit loads while this process fills and searches. Its `FitResult` cannot be handed over from there."""
    if "zfit" in sys.modules or worker_count(None) == 1:
        yield refine_here
        return
    with process_pool(1) as pool:
        pool.submit(_load_for_one_fit, "energypeak._inference.fits.zfit_step")
        yield partial(_refine_there, pool)


def _load_for_one_fit(module: str) -> None:
    gc.disable()  # this process ends before its garbage could matter
    importlib.import_module(module)


def _minima(task: tuple[Mapping[str, "BestFit"], "Chain"]) -> dict[str, tuple[Any, ...]]:
    refined = refine_here(*task)[0]
    return {name: (fit.minimum.coordinates, fit.minimum.loss, fit.covariance, fit.ok) for name, fit in refined.items()}


def _refine_there(pool: Any, fits: Mapping[str, "BestFit"], chain: "Chain") -> tuple[dict[str, "BestFit"], None]:
    pending = pool.submit(_minima, (dict(fits), chain))
    importlib.import_module("energypeak.plots._report")  # the figures come next, and this would otherwise be a wait
    return {name: fits[name].moved(*minimum) for name, minimum in pending.result().items()}, None
