"""Opening ROOT files, with every failure of the file turned into one error that names it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uproot

from energypeak._io.faults import BadFile, PassingFault, fault_of, reading
from energypeak._io.lazy_branches import lazy_classes
from energypeak._io.remote import PatientSource, XRootDSource
from energypeak._io.urls import address_of, is_url
from energypeak._io.xrootd import is_xrootd


@contextmanager
def fast_unzipping() -> Iterator[None]:
    """Inside the block, uproot unzips zlib and LZMA with libraries that are nearly twice as fast as its own.

    uproot's public switch, `ZLIB.library`, reaches only the writing of files, and LZMA has none. Its readers share
    a base class with `ZLIB` and `LZMA`, which is changed here. Should that end, uproot unzips as it sees fit.
    """
    changes: list[tuple[type, str, object]] = []
    for kind in uproot.ZLIB.__mro__:
        if vars(kind).get("library") == "zlib":
            changes.append((kind, "library", "deflate"))
    for kind in uproot.LZMA.__mro__:
        if vars(kind).get("decompress") not in (None, _unzip_lzma):  # another thread may have changed it already
            changes.append((kind, "decompress", _unzip_lzma))
    usual = [(kind, name, vars(kind)[name]) for kind, name, _ in changes]
    for change in changes:
        setattr(*change)
    try:
        yield
    finally:
        for change in usual:
            setattr(*change)


def _unzip_lzma(_: object, packed: bytes, size: int) -> bytes:
    from imagecodecs import lzma_decode  # few files need it

    return bytes(lzma_decode(packed, out=size))


def first_bytes(path: str) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            start = stream.read(4096)
    except OSError as error:
        fault = fault_of(path, error)
        if isinstance(fault, PassingFault):
            raise fault from error
        remedy = (
            "Name the files in it, as in DIR/*.root." if isinstance(error, IsADirectoryError) else "Check the path."
        )
        raise BadFile(path, f"cannot be opened ({error.strerror}). {remedy}") from error
    if not start:
        raise BadFile(path, "the file is empty. Fetch it again.")
    return start


@contextmanager
def open_root(location: str, shown_as: str | None = None) -> Iterator[Any]:
    """`shown_as` is the user's name for a file that is read from a cached copy."""
    path = shown_as or location
    if not is_url(location) and not first_bytes(location).startswith(b"root"):
        raise BadFile(path, "not a ROOT file. Check that it is the file you meant.")
    handler = _handler(location)
    with reading(path):
        file = uproot.open(
            {address_of(location): None}, array_cache=None, handler=handler, custom_classes=lazy_classes()
        )
    with file:
        # Over other protocols, the size would cost a request of its own.
        size = file.file.fEND if handler is PatientSource else file.file.source.num_bytes
        if size < file.file.fEND:
            raise BadFile(path, f"truncated: {size} of {file.file.fEND} bytes are here. Fetch it again.")
        yield file


def _handler(location: str) -> Any:
    """The class through which uproot gets a file's bytes."""
    if is_xrootd(location):
        return XRootDSource
    return PatientSource if is_url(location) else uproot.MemmapSource


def contents(file: Any, path: str) -> dict[str, str]:
    """The class of everything in a file, by path."""
    with reading(path):
        return dict(file.classnames(cycle=False))


def histograms_among(classes: Mapping[str, str]) -> list[str]:
    """The one-dimensional histograms in a file's `contents`."""
    return [name for name, kind in classes.items() if kind.startswith("TH1")]
