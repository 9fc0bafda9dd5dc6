"""Process pools."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import loky

from energypeak._errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def worker_count(requested: int | None) -> int:
    if requested is not None and requested < 1:
        raise InputError(f"workers is {requested}. Give 1 or more.")
    return requested or int(loky.cpu_count())


@contextmanager
def process_pool(workers: int) -> Iterator[Any]:
    """Fresh processes, since forking after TensorFlow has loaded can hang; they end with the block."""
    one_thread = {name: os.environ.get(name, "1") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")}
    pool = loky.ProcessPoolExecutor(max_workers=workers, env=one_thread)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def ordered_map(function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int) -> Iterator[Outcome]:
    with process_pool(min(workers, len(tasks))) as pool:
        yield from pool.map(function, tasks)
