"""Pools of worker processes, which replace a worker that dies and never outlive their parent."""

import ctypes
import os
import signal
import sys
import threading
import time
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
_PR_SET_PDEATHSIG = 1  # from Linux's <sys/prctl.h>
_SECONDS_BETWEEN_LOOKS = 0.2


class WorkerDied(InputError):
    """One task has cost several workers their lives, so it is no accident."""

    def __init__(self, task: object) -> None:
        super().__init__("A worker process died again and again, probably for lack of memory. Use fewer workers.")
        self.task = task


def worker_count(requested: int | None) -> int:
    """The number of workers that was asked for, or else the number of cores."""
    if requested is not None and requested < 1:
        raise InputError(f"workers is {requested}. Give 1 or more.")
    return int(requested or loky.cpu_count())


def end_with_parent(parent: int) -> None:
    """Make this process end when its parent, which has this process id, does so for any reason.

    A parent that is killed cannot tell its children, so each child has to see to this itself.
    """
    if sys.platform == "linux":
        # The kernel's signal arrives even during a long compiled call, which would hold up a Python thread.
        # It is sent when the thread that started this process ends, so that thread must outlast the work.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    # This covers other systems, and a parent that ended while this process was starting.
    threading.Thread(target=_exit_once_orphaned, args=(parent,), daemon=True).start()


def _exit_once_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _new_process() -> Any:
    one_thread = {name: os.environ.get(name, "1") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")}
    return loky.ProcessPoolExecutor(max_workers=1, env=one_thread, initializer=end_with_parent, initargs=(os.getpid(),))


class _Pool(ThreadPoolExecutor):
    """A pool in which each thread minds one process. In a shared pool, one death would fail every task under way."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._processes: dict[int, Any] = {}  # by thread
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Outcome], /, *task: Any, **options: Any) -> "Future[Outcome]":
        return super().submit(self._in_a_process, function, *task, **options)

    def _in_a_process(self, function: Callable[[Task], Outcome], task: Task) -> Outcome:
        thread = threading.get_ident()
        for _ in range(MOST_DEATHS):
            try:
                with self._lock:
                    if self._closed:
                        raise CancelledError
                    if thread not in self._processes:
                        self._processes[thread] = _new_process()
                    future: Future[Outcome] = self._processes[thread].submit(function, task)
                return future.result()
            except TerminatedWorkerError:
                with self._lock:
                    self._processes.pop(thread).shutdown(kill_workers=True)
        raise WorkerDied(task)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.shutdown(kill_workers=True)
        # The threads end last, since on Linux each takes its process with it.
        self.shutdown(cancel_futures=True)


@contextmanager
def process_pool(workers: int) -> Iterator[Any]:
    """A pool of fresh processes, since forking after TensorFlow has loaded can hang.

    They end with the block, or with this process if that is killed. The task of a worker that dies is done again by
    a new one.
    """
    pool = _Pool(workers)
    try:
        yield pool
    finally:
        pool.close()


def ordered_map(function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int) -> Iterator[Outcome]:
    """The function's outcome for each task, worked out in a pool and given in the order of the tasks."""
    with process_pool(min(workers, len(tasks))) as pool:
        yield from pool.map(function, tasks)
