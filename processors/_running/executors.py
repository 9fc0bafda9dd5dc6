"""The places where tasks run: this process, a pool of local processes, or a Dask cluster."""

import io
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from coffea.processor import FuturesExecutor, IterativeExecutor, accumulate
from coffea.util import coffea_console, rich_bar

from energypeak._errors import InputError, suggestion
from energypeak._parallel import WorkerDied, process_pool, worker_count
from energypeak.processors._running.cluster import dask_client, reports_from_cluster

Work: TypeAlias = Callable[[Any], Iterable[Any]]  # a task → its reports
Collect: TypeAlias = Callable[[Iterable[Any]], dict[str, Any]]  # a task's reports → a dict that coffea can add up

_NAMES = ("iterative", "futures", "dask")
_LARGE_CLUSTER = 100  # workers; one that has few now may grow


@dataclass(frozen=True)
class Workers:
    """Something that does tasks, so many at a time."""

    parallel_tasks: int

    def add_up(self, work: Work, collect: Collect, tasks: Sequence[Any], unit: str) -> dict[str, Any]:
        """The sum of what `collect` makes of each task's reports, under a progress bar that counts in this unit.

        `work` may run anywhere. `collect` always runs on this machine, and so may use its disk.
        """
        if not tasks:
            return {}
        try:
            return self._add_up(work, collect, tasks, unit)
        except WorkerDied as death:
            raise InputError(
                f"{death.task!r}: each worker that took this on died. If memory ran out, lower --chunk-size; if a hook "
                "crashes, run with --executor iterative to see where."
            ) from None

    def _add_up(self, work: Work, collect: Collect, tasks: Sequence[Any], unit: str) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class LocalWorkers(Workers):
    """One of coffea's executors on this machine. Each worker collects its own reports, chunk by chunk."""

    executor: Any

    def _add_up(self, work: Work, collect: Collect, tasks: Sequence[Any], unit: str) -> dict[str, Any]:
        executor = self.executor.copy(desc="Filling", unit=unit)
        total, _ = executor(tasks, partial(_collected, work, collect), {})
        return dict(total)


def _collected(work: Work, collect: Collect, task: Any) -> dict[str, Any]:
    return collect(work(task))


@dataclass(frozen=True)
class DaskWorkers(Workers):
    """A Dask cluster, whose reports are collected by this process as each task ends.

    coffea's `DaskExecutor` adds outputs up on the cluster, so the client could keep no checkpoints with it.
    """

    client: Any

    def _add_up(self, work: Work, collect: Collect, tasks: Sequence[Any], unit: str) -> dict[str, Any]:
        with rich_bar() as bar, reports_from_cluster(self.client, work, tasks) as reports:
            row = bar.add_task("Filling", total=len(tasks), unit=unit)
            return dict(accumulate(bar.track(map(collect, reports), total=len(tasks), task_id=row), {}))


@contextmanager
def started_workers(name: str | None, workers: int | None, scheduler: Any) -> Iterator[Workers]:
    """`scheduler` is an address or a Dask `Client`. Without a name, the other arguments decide."""
    name = name or ("dask" if scheduler is not None else "iterative" if workers in (None, 1) else "futures")
    count = worker_count(workers)
    if name not in _NAMES:
        raise InputError(f"There is no executor '{name}'. {suggestion(str(name), _NAMES)}")
    if scheduler is not None and name != "dask":
        raise InputError(f"A scheduler needs the dask executor, not '{name}'. Leave the executor out.")
    if workers and (scheduler is not None or (name == "iterative" and workers > 1)):
        reason = "the scheduler has its own" if name == "dask" else "the iterative executor uses this process alone"
        logging.getLogger("energypeak").warning("workers has no effect, since %s.", reason)
    with ExitStack() as stack:
        stack.enter_context(_bars_only_when_watched())
        if name == "iterative":
            yield LocalWorkers(1, IterativeExecutor())
        elif name == "futures":
            pool = stack.enter_context(process_pool(count))
            yield LocalWorkers(count, _QuietFuturesExecutor(pool=pool, workers=count, compression=None))
        else:
            client = stack.enter_context(dask_client(count, scheduler))
            yield DaskWorkers(count if scheduler is None else _LARGE_CLUSTER, client)


class _QuietFuturesExecutor(FuturesExecutor):  # type: ignore[misc]
    def __call__(self, items: Any, function: Any, accumulator: Any) -> Any:
        # coffea prints the traceback of an error before it raises it again.
        if coffea_console.is_jupyter:
            return super().__call__(items, function, accumulator)
        with redirect_stderr(io.StringIO()):
            return super().__call__(items, function, accumulator)


@contextmanager
def _bars_only_when_watched() -> Iterator[None]:
    quiet = coffea_console.quiet
    coffea_console.quiet = quiet or not (sys.stdout.isatty() or coffea_console.is_jupyter)
    try:
        yield
    finally:
        coffea_console.quiet = quiet
