"""Running the user's hook, and reporting its faults. This is the only place that imports it."""

import contextlib
import copy
import functools
import importlib
import inspect
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import awkward as ak

from energypeak._config.user_files import Hook
from energypeak._errors import InputError, suggestion
from energypeak._io.faults import BadFile

_IMPORTING = threading.Lock()  # a Dask worker may have several threads


def call_hook(hook: Hook, events: ak.Array, shift: str | None, where: str) -> Any:
    """Each call gets its own view of the events, so that fields set under one shift do not reach the next."""
    function = _function(hook)
    with _blaming(hook, where), _importing_beside(hook):
        return function(copy.copy(events), shift)


def _function(hook: Hook) -> Callable[..., Any]:
    """Its file runs once in each process of a fill, so what it loads, such as corrections, is loaded once."""
    if hook.function is not None:
        function = hook.function
    elif hook.source is None:
        raise InputError(f"input.prepare: {hook.name} comes from stored settings, and is not run. Name it yourself.")
    else:
        with _IMPORTING, _blaming(hook, "while it was imported"), _importing_beside(hook):
            contents = vars(_module(hook, hook.reading))
        functions = {name: thing for name, thing in contents.items() if callable(thing)}
        if hook.function_name not in functions:
            own = [name for name, thing in functions.items() if getattr(thing, "__module__", "") == _name(hook)]
            raise InputError(
                f"{hook.path}: has no function '{hook.function_name}'. {suggestion(hook.function_name, own)}"
            )
        function = functions[hook.function_name]
    try:
        inspect.signature(function).bind("events", "shift")
    except TypeError:
        raise InputError(f"{hook.name}: a hook takes two arguments, as in def prepare(events, shift).") from None
    return function


def _name(hook: Hook) -> str:
    return f"_energypeak_hook_{hook.digest}"


@functools.lru_cache(maxsize=1)
def _module(hook: Hook, reading: str) -> ModuleType:
    """Each reading of the analysis runs the file afresh, since what it loads or imports may have changed."""
    for name, module in list(sys.modules.items()):
        package = name.partition(".")[0]
        if package in hook.neighbours and package not in sys.stdlib_module_names and "-packages" not in repr(module):
            del sys.modules[name]
    importlib.invalidate_caches()
    module = sys.modules[_name(hook)] = ModuleType(_name(hook))
    module.__file__ = str(hook.path)
    exec(compile(hook.source or "", module.__file__, "exec", dont_inherit=True), vars(module))
    return module


@contextlib.contextmanager
def _importing_beside(hook: Hook) -> Iterator[None]:
    """As for a script, the modules beside the hook's file can be imported."""
    if not (hook.path and hook.neighbours):
        yield
        return
    sys.path.insert(0, str(hook.path.parent))
    # Python's cached bytecode misses an edit that is made within a second.
    usual, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = usual
        sys.path.remove(str(hook.path.parent))


@contextlib.contextmanager
def _blaming(hook: Hook, where: str) -> Iterator[None]:
    """Any fault inside is the hook's, except that of an event file which it reads from."""
    try:
        yield
    except (BadFile, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        detail = " ".join(str(error).partition("\n\n")[0].split())[:400].rstrip(".")
        remedy = (
            "Supply that file, or correct its path." if isinstance(error, FileNotFoundError) else "Correct the hook."
        )
        # Without a cause, since coffea's Runner skips a file if it finds an OSError among the causes.
        raise InputError(
            f"{_place(hook, error)}: the hook failed {where}: {type(error).__name__}: {detail}. {remedy}"
        ) from None


def _place(hook: Hook, error: BaseException) -> str:
    """The user's own lines that led to the error, the innermost first."""
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno))
    outside = [(file, line) for file, line in frames if file not in (__file__, contextlib.__file__)]
    if not outside:
        return hook.name
    first = Path(hook.path or outside[0][0])
    own = [
        f"{file}, line {line}"
        for file, line in outside
        if Path(file) == first
        or any(Path(file).with_suffix("").is_relative_to(first.parent / n) for n in hook.neighbours)
    ]
    innermost, *callers = own[::-1] or [hook.name]
    return f"{innermost} (called from {callers[-1]})" if callers else innermost
