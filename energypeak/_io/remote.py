"""Reading over the network, where a request may fail or never be answered."""

import io
import logging
import queue
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fsspec
from uproot.source.chunk import Chunk, Source
from uproot.source.fsspec import FSSpecSource
from uproot.source.futures import TrivialFuture

from energypeak._io.faults import BadFile, reading, retried, timeout
from energypeak._io.storage import atomic, cache_directory, digest
from energypeak._io.urls import Url, address_of, is_url, without_secrets
from energypeak._io.xrootd import XRootDFile, is_xrootd

_BLOCK = 1 << 20


def _is_web(path: str) -> bool:
    return path.lower().startswith(("http://", "https://"))


def _hide_secrets(record: logging.LogRecord) -> bool:
    record.msg = without_secrets(record.getMessage())
    record.args = None
    return True


def _storage_options(path: str) -> dict[str, Any]:
    if not _is_web(path):
        return {}
    from aiohttp import ClientTimeout

    logging.getLogger("fsspec.http").addFilter(_hide_secrets)  # it logs each URL that it asks for
    client = fsspec.config.conf.get(path.partition(":")[0], {}).get("client_kwargs", {})
    return {"client_kwargs": client | {"timeout": ClientTimeout(sock_connect=timeout(), sock_read=timeout())}}


class PatientSource(FSSpecSource):  # type: ignore[misc]
    """uproot's way to a URL, in which a request that fails is repeated by itself, and the others are kept."""

    def __init__(self, file_path: str, **options: Any) -> None:
        self._url = Url(file_path)
        super().__init__(file_path, **options | _storage_options(file_path))

    def chunk(self, start: int, stop: int) -> Any:
        fetch = super().chunk

        def attempt() -> Any:
            with reading(self._url):
                return fetch(start, stop)

        return retried(attempt)

    def chunks(self, ranges: list[tuple[int, int]], notifications: "queue.Queue[Any]", **options: Any) -> list[Any]:
        fetch = super().chunks
        arrived: dict[tuple[int, int], Any] = {}

        def attempt() -> None:
            with reading(self._url):
                faults = []
                for chunk in fetch([span for span in ranges if span not in arrived], queue.Queue(), **options):
                    try:
                        chunk.wait()
                        arrived[chunk.start, chunk.stop] = chunk
                    except Exception as fault:
                        faults.append(fault)
                if faults:
                    raise faults[0]

        retried(attempt)
        for span in ranges:
            notifications.put(arrived[span])
        return [arrived[span] for span in ranges]


class XRootDSource(Source):  # type: ignore[misc]
    """uproot's way to a file on an XRootD server."""

    def __init__(self, file_path: str, **options: Any) -> None:
        super().__init__()
        self._file_path = Url(file_path)
        self._remote = XRootDFile(file_path, timeout())
        self._num_bytes = self._remote.size
        if not self._num_bytes:
            self._remote.close()
            raise BadFile(file_path, "the file is empty. Fetch it again.")

    def chunk(self, start: int, stop: int) -> Any:
        return self.chunks([(start, stop)], queue.Queue())[0]

    def chunks(self, ranges: list[tuple[int, int]], notifications: "queue.Queue[Any]", **options: Any) -> list[Any]:
        contents = self._remote.read_spans(ranges)
        chunks = [Chunk(self, *span, TrivialFuture(content)) for span, content in zip(ranges, contents, strict=True)]
        for chunk in chunks:
            notifications.put(chunk)
        return chunks

    @property
    def closed(self) -> bool:
        return self._remote.closed

    def __enter__(self) -> "XRootDSource":
        return self

    def __exit__(self, *exception: object) -> None:
        self._remote.close()


@contextmanager
def open_bytes(path: str, *, seekable: bool = False) -> Iterator[Any]:
    """A local or remote file as a binary stream. Use it inside `reading`."""
    location = seekable_location(path) if seekable else path
    with _open(location, whole=not seekable) if is_url(location) else Path(location).open("rb") as stream:
        yield stream


def _open(url: str, *, whole: bool, **request: Any) -> Any:
    if is_xrootd(url):
        return io.BufferedReader(XRootDFile(url, timeout()), _BLOCK if whole else io.DEFAULT_BUFFER_SIZE)
    system, place = fsspec.url_to_fs(address_of(url), **_storage_options(url))
    if not (whole and _is_web(url)):
        return system.open(place, "rb")
    # Given any size, fsspec does not first ask for it, and so cannot take a passing fault for a missing file.
    return io.BufferedReader(system.open(place, "rb", block_size=0, size=1, **request))


def seekable_location(path: str) -> str:
    """A web server that cannot send part of a file, as Python's own cannot, has it copied to the cache."""

    def attempt() -> str:
        with reading(path), _open(path, whole=True, headers=headers | {"Range": "bytes=0-3"}) as stream:
            block = stream.read(5)
            if len(block) < 5:  # it sent only the four bytes that were asked for
                return path
            copy = cache_directory("downloads") / digest(address_of(path))
            with atomic(copy) as scratch, scratch.open("wb") as target:
                while block:
                    target.write(block)  # a full disk is not the file's fault
                    with reading(path):
                        block = stream.read(_BLOCK)
        return str(copy)

    headers = fsspec.config.conf.get(path.partition(":")[0], {}).get("headers", {})
    return retried(attempt) if _is_web(path) else path
