"""These functions draw results on your own matplotlib axes, in your current style. None of them runs a fit."""

import typing as _typing

from energypeak._lazy import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from energypeak.plots._catalogue import plot_figure
    from energypeak.plots._constraints import plot_constraints, plot_sensitivity
    from energypeak.plots._fit import plot_fit

__all__ = ["plot_constraints", "plot_figure", "plot_fit", "plot_sensitivity"]
__getattr__, __dir__ = _lazy_exports(
    __name__,
    {
        "plot_constraints": "_constraints",
        "plot_figure": "_catalogue",
        "plot_fit": "_fit",
        "plot_sensitivity": "_constraints",
    },
)
