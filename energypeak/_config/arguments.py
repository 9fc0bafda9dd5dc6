"""The types of the arguments that the public functions take."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from energypeak._errors import InputError


class Kind(NamedTuple):
    """What an argument may be, in words and as a test. `PATH | NONE` accepts either."""

    words: str
    accepts: Callable[[Any], bool]

    def __or__(self, other: "Kind") -> "Kind":
        return Kind(f"{self.words}, or {other.words}", lambda value: self.accepts(value) or other.accepts(value))


def instance_of(kind: type, words: str | None = None) -> Kind:
    return Kind(words or f"an energypeak.{kind.__name__}", lambda value: isinstance(value, kind))


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and isinstance(text := os.fspath(value), str) and "\0" not in text


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


NONE = Kind("None", lambda value: value is None)
TEXT = instance_of(str, "text")
FLAG = Kind("True or False", lambda value: isinstance(value, bool | np.bool_))
WHOLE = Kind("a whole number", lambda value: _is_number(value) and isinstance(value, numbers.Integral))
NUMBER = Kind("a number", _is_number)
PATH = Kind("a path", _is_path)
PATHS = Kind("a list of paths", lambda value: isinstance(value, Sequence) and all(map(_is_path, value)))
TABLE = instance_of(Mapping, "a dict")
INPUTS = PATH | PATHS | instance_of(Mapping, "a fileset as a dict")


def check_types(**arguments: tuple[Any, Kind]) -> None:
    """Refuse the first argument that is not of its kind: `check_types(seed=(seed, WHOLE), out=(out, PATH | NONE))`."""
    for name, (value, kind) in arguments.items():
        if not kind.accepts(value):
            # The value itself may be huge, or hold a password.
            held = {type(item).__name__ for item in value} if isinstance(value, list | tuple) else ()
            given = type(value).__name__ + (f" of {', '.join(sorted(held))}" if held else "")
            raise InputError(f"{name}: give {kind.words}; not {given}.")
