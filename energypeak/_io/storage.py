"""Writing files whole or not at all, and naming them safely."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from energypeak._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def output_directory(path: PathLike) -> Path:
    """Create a folder for outputs; call it before the work, so that a bad path costs nothing."""
    directory = Path(path)
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{directory}: cannot create this folder ({error.strerror}). Choose another.") from error
    if not os.access(directory, os.W_OK):
        raise InputError(f"{directory}: this folder is not writable. Choose another.")
    return directory


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    scratch = output_directory(path.parent) / f".{uuid.uuid4().hex}{path.suffix}"
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error}). Check the path and the free space.") from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def safe_name(text: str) -> str:
    """A file name for any text. Different texts keep different names."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", text)[:80]
    return plain if plain == text else f"{plain}-{digest(text)[:6]}"


def cache_directory(topic: str) -> Path:
    root = os.environ.get("ENERGYPEAK_CACHE")
    if not root:
        root = str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "energypeak")
    try:
        return output_directory(Path(root) / topic)
    except InputError as error:
        raise InputError(f"{error} It is the cache: set ENERGYPEAK_CACHE to move it.") from error
