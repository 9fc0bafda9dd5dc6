"""Opening ROOT files, with every failure of the file turned into one error that names it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uproot

from energypeak._errors import InputError
from energypeak._io.urls import address_of, is_url


class BadFile(InputError):
    """A fault in one input file. Only these are ever skipped."""

    def __init__(self, file: str, reason: str) -> None:
        super().__init__(file, reason)
        self.file, self.reason = file, reason

    def __str__(self) -> str:
        return f"{self.file}: {self.reason}"


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Blame the file for whatever fails inside. Wrap only a library's calls, never our own logic."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # corrupt bytes surface as any exception at all
        detail = " ".join(str(error).split())[:200]
        cause = "unreachable or corrupt" if is_url(path) else "corrupt"
        raise BadFile(
            path, f"cannot be read; it is {cause} ({type(error).__name__}: {detail}). Fetch it again."
        ) from error


@contextmanager
def fast_unzipping() -> Iterator[None]:
    """libdeflate, which is nearly twice as fast as zlib. uproot's public switch reaches only the writing of files."""
    unzipper = getattr(uproot.compression, "_decompress_ZLIB", uproot.ZLIB)
    usual, unzipper.library = unzipper.library, "deflate"
    try:
        yield
    finally:
        unzipper.library = usual


def first_bytes(path: str) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            start = stream.read(4096)
    except OSError as error:
        remedy = "Name the files in it, as in DIR/*.root." if Path(path).is_dir() else "Check the path."
        raise BadFile(path, f"cannot be opened ({error.strerror}). {remedy}") from error
    if not start:
        raise BadFile(path, "the file is empty. Fetch it again.")
    return start


@contextmanager
def open_root(location: str, shown_as: str | None = None) -> Iterator[Any]:
    """`shown_as` is the user's name for a file that is read from a cached copy."""
    local, path = not is_url(location), shown_as or location
    if local and not first_bytes(location).startswith(b"root"):
        raise BadFile(path, "not a ROOT file. Check that it is the file you meant.")
    with reading(path):
        handler = {"handler": uproot.MemmapSource} if local else {}
        file = uproot.open({address_of(location): None}, array_cache=None, **handler)
    with file:
        if local and (size := Path(location).stat().st_size) < file.file.fEND:
            raise BadFile(path, f"truncated: {size} of {file.file.fEND} bytes are here. Fetch it again.")
        yield file


def contents(file: Any, path: str) -> dict[str, str]:
    """The class of everything in a file, by path."""
    with reading(path):
        return dict(file.classnames(cycle=False))


def histograms_among(classes: Mapping[str, str]) -> list[str]:
    """The one-dimensional histograms in a file's `contents`."""
    return [name for name, kind in classes.items() if kind.startswith("TH1")]
