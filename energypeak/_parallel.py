"""Process pools."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import loky
from loky.process_executor import TerminatedWorkerError

from energypeak._errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

MOST_DEATHS = 3  # of workers, on one task


class WorkerDied(InputError):
    """One task has cost several workers their lives, so it is no accident."""

    def __init__(self, task: object) -> None:
        super().__init__("A worker process died again and again, probably for lack of memory. Use fewer workers.")
        self.task = task


def worker_count(requested: int | None) -> int:
    if requested is not None and requested < 1:
        raise InputError(f"workers is {requested}. Give 1 or more.")
    return int(requested or loky.cpu_count())


class _Pool(ThreadPoolExecutor):
    """Each thread minds one process. In a shared pool, one death would fail every task that is under way."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._processes: dict[int, Any] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Outcome], /, *task: Any, **options: Any) -> "Future[Outcome]":
        return super().submit(self._in_a_process, function, *task, **options)

    def _in_a_process(self, function: Callable[[Task], Outcome], task: Task) -> Outcome:
        one_thread = {name: os.environ.get(name, "1") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")}
        thread = threading.get_ident()
        for _ in range(MOST_DEATHS):
            try:
                with self._lock:
                    if self._closed:
                        raise CancelledError
                    if thread not in self._processes:
                        self._processes[thread] = loky.ProcessPoolExecutor(max_workers=1, env=one_thread)
                    future: Future[Outcome] = self._processes[thread].submit(function, task)
                return future.result()
            except TerminatedWorkerError:
                with self._lock:
                    self._processes.pop(thread).shutdown(kill_workers=True)
        raise WorkerDied(task)

    def close(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.shutdown(kill_workers=True)
        self.shutdown()


@contextmanager
def process_pool(workers: int) -> Iterator[Any]:
    """Fresh processes, since forking after TensorFlow has loaded can hang; they end with the block.

    The task of a worker that dies is done again by a new one.
    """
    pool = _Pool(workers)
    try:
        yield pool
    finally:
        pool.close()


def ordered_map(function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int) -> Iterator[Outcome]:
    with process_pool(min(workers, len(tasks))) as pool:
        yield from pool.map(function, tasks)
