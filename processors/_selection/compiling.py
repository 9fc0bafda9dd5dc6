"""A kernel is a plain Python loop over flat arrays, which numba compiles once there is enough work for it.

Until then Python runs the same function, so a small run never waits for the compiler and each rule is written once.
What is compiled is kept on disk, and all but the very smallest of later runs use it.

Both ways must give the same bits. They differ in how a single-precision number combines with a constant, so a kernel
converts it with `np.float64` first. It leaves transcendental functions to NumPy. Compiled code checks no index, so a
kernel must stay in bounds for any values.
"""

import functools
import inspect
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeAlias, TypeVar

import numpy as np

from energypeak._io.storage import digest

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Types: TypeAlias = tuple[object, ...]  # of each argument, or of its elements

_SHARE_FOR_PYTHON = 0.1  # of a kernel's patience. So little is done before numba could even start and look on disk


class _NotCompiled(Exception):
    """There is no machine code for these types of argument, either in memory or on disk."""


class Compilable(Generic[Arguments, Returned]):
    """A function of arrays and numbers that runs in Python or as machine code. It cannot write to its arguments."""

    def __init__(
        self, function: Callable[Arguments, Returned], patience: int, calls: Sequence[Callable[..., Any]]
    ) -> None:
        functools.update_wrapper(self, function)
        self.in_python = function
        self.patience = patience
        self.variants: dict[Types, Callable[Arguments, Returned]] = {}  # numba's, which compile at their first call
        self._calls = calls
        self._items_done = 0
        self._not_on_disk: set[Types] = set()

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        given: Any = [_uniform(argument) for argument in arguments]
        types = tuple(getattr(argument, "dtype", type(argument)) for argument in given)
        self._items_done += len(given[0])
        if self._items_done > self.patience:
            return self._variant(types)(*given, **keywords)

        is_worth_loading = self._items_done > _SHARE_FOR_PYTHON * self.patience
        if is_worth_loading and types not in self._not_on_disk:
            try:
                with _refusing_to_compile():
                    return self._variant(types)(*given, **keywords)
            except _NotCompiled:
                self._not_on_disk.add(types)
        return self.in_python(*given, **keywords)

    def _variant(self, types: Types) -> Callable[Arguments, Returned]:
        if types not in self.variants:
            self.variants[types] = _given_to_numba(self.in_python, self._calls, types)
        return self.variants[types]


def kernel(
    *, patience: int, calls: Sequence[Callable[..., Any]] = ()
) -> Callable[[Callable[Arguments, Returned]], Compilable[Arguments, Returned]]:
    """Make a function a kernel. Its first argument is an array, whose length measures the work.

    `patience` is the total length that Python gets through in about the time that compiling takes. `calls` lists
    every function of ours that it calls, directly or not.
    """
    return lambda function: Compilable(function, patience, calls)


def _uniform(argument: object) -> object:
    """An array as a contiguous, read-only one of a type that numba knows, so that few variants are compiled."""
    if not isinstance(argument, np.ndarray):
        return argument
    dtype = argument.dtype.newbyteorder("=")
    if dtype.kind == "f" and dtype != np.float32:
        dtype = np.dtype(np.float64)
    view = np.ascontiguousarray(argument, dtype).view()
    view.flags.writeable = False
    return view


def _given_to_numba(function: Any, calls: Sequence[Callable[..., Any]], types: Types) -> Any:
    import numba  # it takes a while, and many fits need no kernel

    for called in calls:
        _let_kernels_call(called)

    # numba's cache does not notice a change in another file, and has no lock against workers that store different
    # variants at once. With a name of its own for each variant and each version, neither can bring back wrong code.
    sources = [inspect.getsource(part) for part in (function, *calls)]
    renamed = FunctionType(function.__code__, function.__globals__, function.__name__)
    renamed.__qualname__ = f"{function.__qualname__}_{digest(sources, types)}"
    try:
        return numba.njit(renamed, cache=True, nogil=True)
    except RuntimeError:  # no folder for its cache is writable
        return numba.njit(renamed, nogil=True)


@functools.cache
def _let_kernels_call(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(function)


def _refusing_to_compile() -> AbstractContextManager[None]:
    """numba announces a compilation once it has found nothing on disk. Within this, that raises `_NotCompiled`."""
    from numba.core import event

    stopper = _compilation_stopper()(threading.get_ident())
    listening: AbstractContextManager[None] = event.install_listener("numba:compile", stopper)
    return listening


@functools.cache
def _compilation_stopper() -> type:
    from numba.core import event

    class Stopper(event.Listener):  # type: ignore[misc]
        """It hears the compilations of every thread, and stops only those of one."""

        def __init__(self, thread: int) -> None:
            self._thread = thread

        def on_start(self, _: object) -> None:
            if threading.get_ident() == self._thread:
                raise _NotCompiled

        def on_end(self, _: object) -> None:
            """numba requires this method."""

    return Stopper
