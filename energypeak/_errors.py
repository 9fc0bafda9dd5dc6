"""The one exception that users are meant to see, and helpers that word it."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the file or key, and the remedy."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest choice to a misspelt word, or all of them if none is near."""
    names = sorted(choices)
    near = difflib.get_close_matches(word, names, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(names) or 'nothing'}."


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. "
            f'In a clone of energypeak run: pip install ".[{extra}]"  (or: pip install {module})'
        ) from error
