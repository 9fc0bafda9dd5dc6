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
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from energypeak._io.storage import digest

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_SHARE_FOR_PYTHON = 0.1  # of a kernel's patience. So little is done before numba could even start and look on disk


class _NotCompiled(Exception):
    """There is no machine code for these types of argument, either in memory or on disk."""


class Kernel(Generic[Arguments, Returned]):
    """A function of arrays and numbers that runs in Python or as machine code. It cannot write to its arguments."""

    def __init__(
        self, function: Callable[Arguments, Returned], patience: int, calls: Sequence[Callable[..., Any]]
    ) -> None:
        functools.update_wrapper(self, function)
        self.in_python = function
        self.patience = patience
        self._calls = calls
        self._items_done = 0
        self._uncompiled: set[tuple[object, ...]] = set()  # the types of argument that the disk had nothing for

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        given: Any = [_uniform(argument) for argument in arguments]
        self._items_done += len(given[0])
        if self._items_done > self.patience:
            return self.compiled(*given, **keywords)

        if self._items_done < _SHARE_FOR_PYTHON * self.patience:
            return self.in_python(*given, **keywords)

        types = tuple(getattr(argument, "dtype", type(argument)) for argument in given)
        if types not in self._uncompiled:
            try:
                return self._without_compiling(*given, **keywords)
            except _NotCompiled:
                self._uncompiled.add(types)
        return self.in_python(*given, **keywords)

    @functools.cached_property
    def compiled(self) -> Callable[Arguments, Returned]:
        """numba's form of the function, which loads or compiles machine code at its first call."""
        import numba  # it takes a while, and many fits need no kernel

        for called in self._calls:
            _let_kernels_call(called)
        function = _named_after_sources(self.in_python, self._calls)
        dispatcher: Callable[Arguments, Returned]
        try:
            dispatcher = numba.njit(function, cache=True, nogil=True)
        except RuntimeError:  # no folder for its cache is writable
            dispatcher = numba.njit(function, nogil=True)
        return dispatcher

    def _without_compiling(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        """numba announces a compilation once it has found nothing on disk. That is where this gives up."""
        from numba.core import event

        with event.install_listener("numba:compile", _compilation_stopper()(threading.get_ident())):
            return self.compiled(*arguments, **keywords)


def kernel(
    *, patience: int, calls: Sequence[Callable[..., Any]] = ()
) -> Callable[[Callable[Arguments, Returned]], Kernel[Arguments, Returned]]:
    """Make a function a kernel. Its first argument is an array, whose length measures the work.

    `patience` is the total length that Python gets through in about the time that compiling takes. `calls` lists
    every function of ours that it calls, directly or not.
    """
    return lambda function: Kernel(function, patience, calls)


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


@functools.cache
def _let_kernels_call(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(function)


def _named_after_sources(function: Any, calls: Sequence[Callable[..., Any]]) -> FunctionType:
    """numba's cache notices a change only in a kernel's own file, so the name records the functions that it calls."""
    renamed = FunctionType(function.__code__, function.__globals__, function.__name__)
    sources = [inspect.getsource(called) for called in calls]
    renamed.__qualname__ = f"{function.__qualname__}_{digest(sources)}"
    return renamed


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
