"""Finding shapes: a module of `_shapes` is known by its name, and offers a `SHAPE`, a `PUBLIC` PDF, or both."""

import importlib
import pkgutil
from functools import cache
from types import ModuleType

from energypeak.zfit_models import _shapes
from energypeak.zfit_models._shape import PDF, Formula


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{_shapes.__name__}.{name}")


@cache
def formula_named(name: str) -> Formula:
    shape: Formula = _module(name).SHAPE
    return shape


def pdfs() -> list[PDF]:
    modules = (_module(found.name) for found in pkgutil.iter_modules(_shapes.__path__))
    return [module.PUBLIC for module in modules if hasattr(module, "PUBLIC")]
