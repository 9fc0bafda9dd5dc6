"""Opening text files: local or remote, plain or compressed."""

import bz2
import gzip
import io
import lzma
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from energypeak._errors import import_extra
from energypeak._io.faults import reading
from energypeak._io.remote import open_bytes

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd")
_START_BYTES = 1 << 18  # an LHCO file's first event may follow a long banner


def _open_zstd(stream: Any) -> Any:
    return import_extra("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "hepmc").open(stream)


_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
}


@contextmanager
def unpacked(path: str) -> Iterator[Any]:
    with open_bytes(path) as stream:
        start = stream.read(8)
    unpack = next((unpack for mark, unpack in _UNPACKERS.items() if start.startswith(mark)), None)
    with open_bytes(path) as stream:
        yield unpack(stream) if unpack else stream


def start_of(path: str) -> bytes:
    with reading(path), unpacked(path) as stream:
        return bytes(stream.read(_START_BYTES))


def lines_of(path: str) -> Iterator[str]:
    with reading(path), unpacked(path) as stream, io.TextIOWrapper(stream, encoding="latin-1") as text:
        yield from text
