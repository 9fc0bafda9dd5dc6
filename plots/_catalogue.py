"""Any figure of any stored object, on the user's own axes."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes

from energypeak._config.arguments import NONE, TEXT, check_types, instance_of
from energypeak._errors import InputError
from energypeak._results.calibration import Calibration
from energypeak._results.result import Result
from energypeak._results.spectra import Spectra
from energypeak._results.toy_study import ToyStudy
from energypeak.plots._calibration import calibration_drawings
from energypeak.plots._comparison import comparison_drawings
from energypeak.plots._cutflow import cutflow_drawings
from energypeak.plots._drawing import Drawing, Heading
from energypeak.plots._report import result_drawings
from energypeak.plots._style import axes_or_current
from energypeak.plots._toys import toy_drawings


def plot_figure(
    stored: Result | Spectra | ToyStudy | Calibration,
    name: str,
    panel: str | None = None,
    *,
    ax: Axes | None = None,
    lower_ax: Axes | None = None,
) -> list[Any]:
    """Draw one panel of any figure that a command writes.

    Args:
        stored: What `fit`, `fill`, `toys` or `calibrate` returned, or the same loaded from its file.
        name: The figure's file name without its ending, such as `"fit_main"` or `"regions"`.
        panel: The panel's name, if the figure has several. By default it is the first.
        ax: The axes to draw on. By default they are pyplot's current ones.
        lower_ax: Further axes, for the pulls or the ratio that some figures have below them.

    Returns:
        The matplotlib artists that were added.

    Raises:
        InputError: There is no such figure or panel, and the message lists those that there are. Or `lower_ax` is
            given for a figure that has no use for it.
    """
    kinds = instance_of(Result) | instance_of(Spectra) | instance_of(ToyStudy) | instance_of(Calibration)
    check_types(stored=(stored, kinds), name=(name, TEXT), panel=(panel, TEXT | NONE))
    drawings = {drawing.name: drawing for drawing in drawings_of(stored)}
    if name not in drawings:
        raise InputError(f"There is no figure '{name}' here. Choose from: {', '.join(drawings)}.")
    panels = drawings[name].panels
    if panel is not None and panel not in panels:
        choices = f"Choose from: {'; '.join(panels)}." if any(panels) else "It has only one: leave `panel` out."
        raise InputError(f"The figure '{name}' has no panel '{panel}'. {choices}")
    if lower_ax is not None and not drawings[name].lower:
        raise InputError(f"The figure '{name}' has no pulls or ratio below it. Leave `lower_ax` out.")
    return drawings[name].draw(panel or next(iter(panels)), axes_or_current(ax), lower_ax)


def drawings_of(stored: Result | Spectra | ToyStudy | Calibration) -> Iterator[Drawing]:
    if isinstance(stored, Result):
        yield from result_drawings(stored)
    elif isinstance(stored, ToyStudy):
        yield from toy_drawings(stored)
    elif isinstance(stored, Calibration):
        yield from calibration_drawings(stored)
    else:
        cutflow = stored.cutflow
        yield from comparison_drawings(stored)
        yield from cutflow_drawings(cutflow, Heading(cutflow.settings, cutflow.luminosity_of()))
