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
_LONGEST_DETAIL = 400  # characters of an error's own message


def call_hook(hook: Hook, events: ak.Array, shift: str | None, where: str) -> Any:
    """What the hook returns for a chunk. `where` names that chunk in the message about a fault.

    Each call gets its own view of the events, so that fields set under one shift do not reach the next.
    """
    function = _function(hook)
    with _blaming(hook, where), _importing_beside(hook):
        return function(copy.copy(events), shift)


def _function(hook: Hook) -> Callable[..., Any]:
    """The function that the hook names, once it is known to take the right arguments."""
    function = _function_in_file(hook) if hook.function is None else hook.function
    try:
        inspect.signature(function).bind("events", "shift")
    except TypeError:
        raise InputError(f"{hook.name}: a hook takes two arguments, as in def prepare(events, shift).") from None
    return function


def _function_in_file(hook: Hook) -> Callable[..., Any]:
    """The file runs once in each process of a fill, so what it loads, such as corrections, is loaded once."""
    if hook.source is None:
        raise InputError(f"input.prepare: {hook.name} comes from stored settings, and is not run. Name it yourself.")
    with _IMPORTING, _blaming(hook, "while it was imported"), _importing_beside(hook):
        module = _module(hook, hook.reading)
    functions: dict[str, Callable[..., Any]] = {name: thing for name, thing in vars(module).items() if callable(thing)}
    if hook.function_name in functions:
        return functions[hook.function_name]
    own = [name for name, function in functions.items() if getattr(function, "__module__", "") == module.__name__]
    raise InputError(f"{hook.path}: has no function '{hook.function_name}'. {suggestion(hook.function_name, own)}")


@functools.lru_cache(maxsize=1)
def _module(hook: Hook, reading: str) -> ModuleType:
    """Each reading of the analysis runs the file afresh, since what it loads or imports may have changed."""
    _forget_neighbours(hook)
    module = ModuleType(f"_energypeak_hook_{hook.digest}")
    module.__file__ = str(hook.path)
    sys.modules[module.__name__] = module
    code = compile(hook.source or "", module.__file__, "exec", dont_inherit=True)
    exec(code, vars(module))
    return module


def _forget_neighbours(hook: Hook) -> None:
    """Make Python import the modules beside the hook's file again, but not an installed one of the same name."""
    for name, module in list(sys.modules.items()):
        package = name.partition(".")[0]
        if package not in hook.neighbours:
            continue
        is_installed = package in sys.stdlib_module_names or "-packages" in repr(module)
        if not is_installed:
            del sys.modules[name]
    importlib.invalidate_caches()


@contextlib.contextmanager
def _importing_beside(hook: Hook) -> Iterator[None]:
    """As for a script, the modules beside the hook's file can be imported."""
    if not (hook.path and hook.neighbours):
        yield
        return
    sys.path.insert(0, str(hook.path.parent))
    # Python's cached bytecode misses an edit that is made within a second.
    usual = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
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
        first_paragraph = str(error).partition("\n\n")[0]
        detail = " ".join(first_paragraph.split())[:_LONGEST_DETAIL].rstrip(".")
        lacks_a_file = isinstance(error, FileNotFoundError)
        remedy = "Supply that file, or correct its path." if lacks_a_file else "Correct the hook."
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
    hook_file = Path(hook.path or outside[0][0])
    own = [f"{file}, line {line}" for file, line in outside if _is_the_users(Path(file), hook_file, hook)]
    if len(own) > 1:
        return f"{own[-1]} (called from {own[0]})"
    return own[0] if own else hook.name


def _is_the_users(file: Path, hook_file: Path, hook: Hook) -> bool:
    """Whether a file is the hook's, or one of the modules and packages beside it."""
    module = file.with_suffix("")
    return file == hook_file or any(module.is_relative_to(hook_file.parent / name) for name in hook.neighbours)
