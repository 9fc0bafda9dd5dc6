"""A histogram taken as a shape."""

from functools import partial
from typing import Any

import numpy as np

from energypeak._arrays import Array
from energypeak.zfit_models._shape import Formula, Shape


def _density(edges: Array, contents: Array, _: Any, energy: Array) -> Array:
    index = np.clip(np.searchsorted(edges, energy) - 1, 0, len(contents) - 1)
    density: Array = (contents / np.diff(edges))[index]
    return density


def template_shape(edges: Array, contents: Array) -> Shape:
    return Formula(partial(_density, edges, contents), ())
