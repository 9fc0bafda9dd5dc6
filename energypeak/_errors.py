"""The one exception that users are meant to see, and helpers that word it."""

import difflib
import importlib
import re
from collections.abc import Iterable
from types import ModuleType

_CLOSE = 0.75
_MOST_SUGGESTED = 3
_NUMBER = re.compile(r"\d+")


class InputError(ValueError):
    """Bad input. The message names the file or key, and the remedy."""


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that a word misspells. One that merely resembles it, as `bjets` does `jets`, is another thing."""
    by_letters = {_letters(choice): choice for choice in sorted(choices, reverse=True)}
    letters = _letters(word)
    if letters in by_letters:
        return by_letters[letters]
    near = difflib.get_close_matches(letters, by_letters, n=len(by_letters) or 1, cutoff=_CLOSE)
    slips = [
        choice for choice in near if choice[0] == letters[0] and _NUMBER.findall(choice) == _NUMBER.findall(letters)
    ]
    return by_letters[slips[0]] if slips else None


def _letters(word: str) -> str:
    return re.sub(r"[\s_-]", "", word.lower())


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The choice that a word misspells, or all of them if it is none's."""
    names = sorted(choices)
    numbered = [name for name in names if _NUMBER.sub("0", name) == _NUMBER.sub("0", word)]
    near = [match] if (match := nearest(word, names)) else numbered
    if 0 < len(near) <= _MOST_SUGGESTED:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    return f"Choose from: {', '.join(names) or 'nothing'}."


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. "
            f'In a clone of energypeak run: pip install ".[{extra}]"  (or: pip install {module})'
        ) from error
