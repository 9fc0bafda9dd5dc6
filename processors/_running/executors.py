"""coffea's executors, started and stopped quietly."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from typing import Any

from coffea.processor import DaskExecutor, FuturesExecutor, IterativeExecutor
from coffea.util import coffea_console

from energypeak._errors import InputError, import_extra, suggestion
from energypeak._parallel import process_pool, worker_count

_NAMES = ("iterative", "futures", "dask")
_LARGE_CLUSTER = 100


@contextmanager
def coffea_executor(name: str | None, workers: int | None, scheduler: Any) -> Iterator[Any]:
    """`scheduler` is an address or a Dask `Client`. Without a name, the other arguments decide."""
    name = name or ("dask" if scheduler is not None else "iterative" if workers in (None, 1) else "futures")
    count = worker_count(workers)
    if name not in _NAMES:
        raise InputError(f"There is no executor '{name}'. {suggestion(str(name), _NAMES)}")
    if scheduler is not None and name != "dask":
        raise InputError(f"A scheduler needs the dask executor, not '{name}'. Leave the executor out.")
    with ExitStack() as stack:
        stack.enter_context(_bars_only_when_watched())
        if name == "iterative":
            yield IterativeExecutor()
        elif name == "futures":
            yield _QuietFuturesExecutor(pool=stack.enter_context(process_pool(count)), workers=count, compression=None)
        else:
            yield DaskExecutor(client=_client(stack, count, scheduler), status=not coffea_console.quiet)


def parallel_tasks(executor: Any) -> int:
    """How many tasks may run at once. A cluster can grow while it runs."""
    return _LARGE_CLUSTER if isinstance(executor, DaskExecutor) else getattr(executor, "workers", 1)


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


def _client(stack: ExitStack, workers: int, scheduler: Any) -> Any:
    distributed = import_extra("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler is None:
        cluster = distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, dashboard_address=None, silence_logs=logging.CRITICAL
        )
        return stack.enter_context(distributed.Client(stack.enter_context(cluster), set_as_default=False))
    try:
        return stack.enter_context(distributed.Client(scheduler, timeout=15, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Check the address and that it runs.") from error
