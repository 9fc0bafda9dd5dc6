"""A coffea processor's output → its one-dimensional histograms, each with its variations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from energypeak._errors import InputError
from energypeak._io.faults import reading
from energypeak._io.histogram_contents import is_histogram
from energypeak._io.root_files import first_bytes
from energypeak._io.urls import is_url

_NOMINAL = ("nominal", "central", "nom", "")
_VARIATION_AXES = ("systematic", "systematics", "syst", "variation", "variations", "shift")
_DEEPEST = 12


@dataclass
class Varied:
    nominal: Any = None
    variations: dict[str, Any] = field(default_factory=dict)


def is_coffea_file(path: str) -> bool:
    return path.lower().endswith(".coffea")


def load_output(path: str) -> Any:
    """The file is a pickle, which can run code. So it is opened only by its name, and never from a URL."""
    if is_url(path):
        raise InputError(f"{path}: a .coffea file can run code when opened. If you trust it, download it and name it.")
    first_bytes(path)

    from coffea.util import load

    with reading(path):
        return load(path)


def holds_histograms(thing: object, depth: int = 0) -> bool:
    if isinstance(thing, Mapping) and depth < _DEEPEST:
        return any(holds_histograms(inner, depth + 1) for inner in thing.values())
    return is_histogram(thing)


def histograms_in(output: Any, where: str) -> dict[tuple[str, ...], Varied]:
    """By path: the keys of the dicts, then the categories of the axes, with the variation taken out."""
    if isinstance(output, tuple) and output:  # a Runner that saves metrics returns them second
        output = output[0]
    found: dict[tuple[str, ...], Varied] = {}
    for path, variation, histogram in _leaves(output, (), None, where):
        varied = found.setdefault(path, Varied())
        if variation is None:
            varied.nominal = histogram
        elif np.any(histogram.values()):  # a shared axis gives data every variation, empty
            varied.variations[variation] = histogram
    return {path: varied for path, varied in found.items() if varied.nominal is not None}


def _leaves(
    thing: Any, path: tuple[str, ...], variation: str | None, where: str
) -> Iterator[tuple[tuple[str, ...], str | None, Any]]:
    if isinstance(thing, Mapping) and len(path) < _DEEPEST:
        title, parts = "", {str(key): inner for key, inner in thing.items()}
    elif not is_histogram(thing):
        return
    elif (at := _category_axis(thing)) is None:
        yield path, variation, thing
        return
    else:
        title = getattr(thing.axes[at], "name", "")
        parts = {str(category): thing[{at: index}] for index, category in enumerate(thing.axes[at])}
    nominal = next((key for name in _NOMINAL for key in parts if key.lower() == name), None)
    # "central" is also a word for a region, so it needs an axis that is named for variations.
    varies = title.lower() in _VARIATION_AXES or (nominal or "").lower() == _NOMINAL[0]
    if varies and nominal is None:
        raise InputError(f"{where}: its axis '{title}' has no category 'nominal'. Give the unvaried one that name.")
    for key, part in parts.items():
        if not varies:
            yield from _leaves(part, (*path, key), variation, where)
        elif key == nominal or variation is None:
            yield from _leaves(part, path, variation if key == nominal else key.replace("/", "_"), where)


def _category_axis(histogram: Any) -> int | None:
    if len(histogram.axes) == 1 or hasattr(histogram, "member"):
        return None
    named = (at for at, axis in enumerate(histogram.axes) if axis.traits.discrete and len(axis))
    return next((at for at in named if isinstance(histogram.axes[at][0], str)), None)
