"""Reaching a Dask cluster, making sure that all of it runs this version, and giving it tasks."""

import logging
import pickle
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from energypeak._config.arguments import NONE, TEXT, Kind, check_types, instance_of
from energypeak._errors import InputError, import_extra
from energypeak._io.urls import shown
from energypeak._parallel import WorkerDied, end_with_parent
from energypeak._version import VERSION

_CONNECTING = 15  # seconds
# Even without a dashboard, Dask takes port 8787 unless it is given another, and warns if a second run has it.
NO_DASHBOARD = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@contextmanager
def dask_client(workers: int, scheduler: Any) -> Iterator[Any]:
    """The user's client, or one of our own, to their scheduler or to a local cluster."""
    distributed = import_extra("distributed", "dask")
    cluster = Kind("a Dask cluster", lambda value: hasattr(value, "scheduler_address"))
    check_types(scheduler=(scheduler, TEXT | instance_of(distributed.Client, "a Dask Client") | cluster | NONE))
    with ExitStack() as stack:
        if scheduler is None:
            scheduler = stack.enter_context(_local_cluster(distributed, workers))
        client = scheduler
        if not isinstance(client, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=_CONNECTING, set_as_default=False))
            except (OSError, ValueError, TypeError):
                raise InputError(
                    f"No Dask scheduler answers at {shown(str(scheduler))}. Check the address and that it runs."
                ) from None
        if client.status != "running":
            raise InputError(f"scheduler: this Dask client is {client.status}. Give one that is running.")
        _refuse_other_versions(client)
        yield client


def _local_cluster(distributed: Any, workers: int) -> Any:
    # Dask's own watch on the parent is a Python thread, which a long compiled call would hold up.
    preload = f"import os\nfrom {end_with_parent.__module__} import end_with_parent\nend_with_parent(os.getppid())"
    # Without a dashboard nobody sees the workers' profiles, which grow by tens of MB a minute.
    with import_extra("dask", "dask").config.set({"distributed.worker.profile.enabled": False}):
        return distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, silence_logs=logging.CRITICAL, preload=[preload], **NO_DASHBOARD
        )


def _refuse_other_versions(client: Any) -> None:
    # Defined in here, it is sent whole, and so runs where there is no energypeak to import it from.
    def installed() -> str | None:
        try:
            return str(getattr(__import__("energypeak"), "__version__", "")) or None
        except ImportError:
            return None

    # The scheduler unpacks each task too.
    _refuse("The Dask scheduler", client.run_on_scheduler(installed))
    for address, version in client.run(installed).items():
        _refuse(f"The Dask worker at {address}", version)
    if not client.nthreads():
        logging.getLogger("energypeak").warning("The Dask cluster has no workers yet. Waiting for one.")
        _refuse("The first Dask worker", client.submit(installed, pure=False).result())


def _refuse(who: str, version: str | None, ours: str = VERSION) -> None:
    if version != ours:
        has = f"has energypeak version {version}" if version else "does not have energypeak installed"
        raise InputError(f"{who} {has}, and this is version {ours}. Install {ours} there, and restart it.")


@contextmanager
def reports_from_cluster(
    client: Any, work: Callable[[Any], Iterable[Any]], tasks: Sequence[Any]
) -> Iterator[Iterator[list[Any]]]:
    """The reports of each task, in the order in which the tasks end. Those left when the block ends are cancelled."""
    distributed = import_extra("distributed", "dask")
    # Passing faults are retried inside a task, so Dask need not repeat those that never pass.
    futures = client.map(OnCluster(work), tasks, pure=False, retries=0)
    pending = dict(zip(futures, tasks, strict=True))
    del futures  # the cluster keeps a result for as long as its future is held

    def arriving() -> Iterator[list[Any]]:
        for future in distributed.as_completed(pending, loop=client.loop):
            task = pending.pop(future)
            try:
                packed = future.result()
            except distributed.KilledWorker:
                raise WorkerDied(task) from None
            future.release()
            yield pickle.loads(zlib.decompress(packed))

    try:
        yield arriving()
    finally:
        client.cancel(list(pending))


@dataclass(frozen=True)
class OnCluster:
    """A function that does a task on a Dask worker, and packs its reports, whose histograms are mostly zeros."""

    work: Callable[[Any], Iterable[Any]]
    version: str = VERSION

    def __call__(self, task: Any) -> bytes:
        _refuse("A worker", VERSION, self.version)  # it may have joined the cluster after the work began
        reports = list(self.work(task))
        return zlib.compress(pickle.dumps(reports), level=1)
