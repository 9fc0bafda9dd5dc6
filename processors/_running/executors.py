"""coffea's executors, started and stopped quietly."""

import io
import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import dataclass
from typing import Any

from coffea.processor import DaskExecutor, FuturesExecutor, IterativeExecutor
from coffea.util import coffea_console

from energypeak._errors import InputError, suggestion
from energypeak._parallel import WorkerDied, process_pool, worker_count
from energypeak.processors._running.cluster import SameVersion, dask_client

_NAMES = ("iterative", "futures", "dask")
_LARGE_CLUSTER = 100


@dataclass(frozen=True)
class Workers:
    executor: Any
    parallel_tasks: int

    def add_up(
        self, function: Callable[[Any], dict[str, Any]], items: Sequence[Any], empty: Any, title: str, unit: str
    ) -> dict[str, Any]:
        """The sum of the function's outputs, under a progress bar with this title."""
        if not items:
            return dict(empty)
        try:
            return dict(self.executor.copy(desc=title, unit=unit)(items, SameVersion(function), empty)[0])
        except WorkerDied as death:
            task = repr(death.task)
        except RuntimeError as error:  # coffea's word for Dask's KilledWorker
            if not (killed := re.match("Work item (.*) caused a KilledWorker", str(error))):
                raise
            task = killed[1]
        raise InputError(
            f"{task}: each worker that took this on died. If memory ran out, lower --chunk-size; if a hook crashes, "
            "run with --executor iterative to see where."
        )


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
            yield Workers(IterativeExecutor(), 1)
        elif name == "futures":
            pool = stack.enter_context(process_pool(count))
            yield Workers(_QuietFuturesExecutor(pool=pool, workers=count, compression=None), count)
        else:
            # Passing faults are retried inside a task, so that Dask need not repeat those that never pass.
            client = stack.enter_context(dask_client(count, scheduler))
            yield Workers(DaskExecutor(client=client, status=not coffea_console.quiet, retries=0), _LARGE_CLUSTER)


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
