"""A digest of a Python callable that changes when its behaviour may, and is the same in the next session."""

import functools
import inspect
import re
from collections.abc import Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from energypeak._io.storage import digest


def fingerprint(function: Any) -> str:
    """It covers the code, the values that it is bound to, and what it uses from its own module."""
    inner = function.func if isinstance(function, functools.partial) else function
    return digest(_Describer(getattr(inner, "__module__", None)).describe(function))


class _Describer:
    def __init__(self, home: str | None) -> None:
        self._home = home
        self._entered: list[int] = []

    def describe(self, thing: Any) -> Any:
        if id(thing) in self._entered:
            return "itself"
        self._entered.append(id(thing))
        description = self._parts(thing)
        self._entered.pop()
        return description

    def _parts(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            return thing.__name__
        if isinstance(thing, np.ndarray):
            return digest(thing.shape, thing.tobytes())
        if isinstance(thing, list | tuple):
            return [self.describe(item) for item in thing]
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        if isinstance(thing, dict):
            return self.describe(list(thing.items()))
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_names, self.describe(thing.co_consts)
        if isinstance(thing, functools.partial):
            return self.describe([thing.func, thing.args, thing.keywords])
        if isinstance(thing, MethodType):
            return self.describe([thing.__func__, thing.__self__])
        if getattr(thing, "__module__", None) == self._home:
            return self.describe(_ingredients(thing))
        return re.sub(r" at 0x[0-9a-f]+", "", repr(thing))


def _ingredients(thing: Any) -> list[Any]:
    """Of a function, class or instance that the user wrote."""
    if isinstance(thing, FunctionType):
        used = {name: thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__}
        bound = inspect.getclosurevars(thing).nonlocals
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, bound, used]
    attributes: Mapping[str, Any] = getattr(thing, "__dict__", {})
    if isinstance(thing, type):
        own = {name: value for name, value in attributes.items() if callable(value) or not name.startswith("__")}
        return [thing.__bases__, own]
    return [type(thing), dict(attributes)]


def _names(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)]
    return [*code.co_names, *inner]
