"""Settings that name something of the user's: the hook, the files that it opens, and golden JSON files.

Each is stored as its name and a digest of its content, so that a change shows. Nothing here imports or runs it.
"""

import ast
import hashlib
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from energypeak._config.fingerprint import fingerprint
from energypeak._errors import InputError
from energypeak._io.storage import atomic, cache_directory, digest
from energypeak._io.text_files import MAX_ANALYSIS_BYTES, read_json, read_text

_STORED = re.compile(r"(.+) \(content ([0-9a-f]{20})\)", re.DOTALL)
_MOST_HOOK_FILE_MEGABYTES = 100  # it travels to the workers with their tasks


class UserFile:
    """Two are equal if name and content are, wherever they lie. One from stored settings has no path."""

    def __init__(self, name: str, content_digest: str, path: Path | None = None) -> None:
        self.name, self.digest, self.path = name, content_digest, path

    @classmethod
    def parse(cls, given: Any) -> Self:
        if isinstance(given, cls):
            return given
        if isinstance(given, str) and (stored := _STORED.fullmatch(given)):
            return cls(stored[1], stored[2])
        return cls._read(given)

    @classmethod
    def _read(cls, given: Any) -> Self:
        raise NotImplementedError

    def __str__(self) -> str:
        return f"{self.name} (content {self.digest})"

    __repr__ = __str__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFile) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))


class Hook(UserFile):
    """`input.prepare`. It carries its source, so that workers run what was digested and need no shared disk."""

    source: str | None = None
    reading = ""  # differs each time that the file is read
    neighbours: tuple[str, ...] = ()  # modules beside the file that it imports
    function: Callable[..., Any] | None = None  # if it was given in Python

    @property
    def function_name(self) -> str:
        return self.name.rpartition(":")[2]

    @classmethod
    def _read(cls, given: Any) -> Self:
        if callable(given):
            hook = cls(getattr(given, "__name__", type(given).__name__), fingerprint(given))
            hook.function = given
            return hook
        file, _, function = given.rpartition(":") if isinstance(given, str) else ("", "", "")
        if not file or not function.isidentifier():
            raise ValueError('should be "file.py:function", or in Python a function')
        path = Path(file).expanduser().absolute()
        source = read_text(path, MAX_ANALYSIS_BYTES)
        neighbours = _imported_neighbours(source, path.parent)
        hook = cls(f"{path.name}:{function}", digest(source, sorted(neighbours.items())), path)
        hook.source, hook.neighbours, hook.reading = source, tuple(neighbours), uuid.uuid4().hex
        return hook

    def reread(self) -> Self:
        return self._read(f"{self.path}:{self.function_name}") if self.path and self.path.is_file() else self


def _imported_neighbours(source: str, folder: Path) -> dict[str, list[bytes]]:
    """The content of each module or package in the folder that the source imports, directly or not."""
    found: dict[str, list[bytes]] = {}
    waiting = list(_imports(source))
    while waiting:
        name = waiting.pop()
        files = [path for path in (folder / f"{name}.py", *sorted(folder.glob(f"{name}/**/*.py"))) if path.is_file()]
        if files and name not in found and name != "energypeak":
            found[name] = [path.read_bytes() for path in files]
            waiting += [module for content in found[name] for module in _imports(content)]
    return found


def _imports(source: str | bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # `fill` reports it, with its line
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


class HookFile(UserFile):
    """A file that the hook opens, such as a set of corrections. Like the hook, it carries its content."""

    content: bytes | None = None

    @classmethod
    def _read(cls, given: Any) -> Self:
        if not isinstance(given, str | Path):
            raise ValueError("should be the name of a file")
        path = Path(given).expanduser().absolute()
        if not path.is_file():
            raise ValueError("there is no such file. Supply it, or correct the path")
        if path.stat().st_size > _MOST_HOOK_FILE_MEGABYTES * 1e6:
            raise ValueError(f"is over {_MOST_HOOK_FILE_MEGABYTES} MB. Let the hook open it by its own path")
        try:
            content = path.read_bytes()
        except OSError as error:
            raise ValueError(f"cannot be read ({error.strerror}). Check its permissions") from error
        file = cls(path.name, digest(hashlib.sha256(content).hexdigest()), path)
        file.content = content
        return file

    def reread(self) -> Self:
        return self._read(self.path) if self.path and self.path.is_file() else self

    def local_path(self) -> str:
        """A path with this content on this machine: the user's own, or else that of a copy in the cache."""
        if self.path is None or self.content is None:
            raise InputError(f"input.hook_files: {self.name} comes from stored settings. Name the file yourself.")
        if _holds(self.path, self.content):
            return str(self.path)
        copy = cache_directory("hook-files") / self.digest / self.name
        if not _holds(copy, self.content):
            with atomic(copy) as scratch:
                scratch.write_bytes(self.content)
        return str(copy)


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() == content
    except OSError:
        return False


class GoldenJson(UserFile):
    """Certified luminosity blocks, in CMS's format."""

    blocks: tuple[tuple[int, int, int], ...] = ()  # run, first block, last block

    @classmethod
    def _read(cls, given: Any) -> Self:
        if not isinstance(given, str | Path):
            raise ValueError("should be the name of a file")
        path = Path(given).expanduser().absolute()
        runs = read_json(path)
        try:
            blocks = sorted((int(run), int(first), int(last)) for run, spans in runs.items() for first, last in spans)
        except (AttributeError, TypeError, ValueError, OverflowError):
            blocks = []
        if not blocks or not all(0 <= run < 2**32 and 0 <= first <= last < 2**32 for run, first, last in blocks):
            raise InputError(f'{path}: a golden JSON looks like {{"315257": [[1, 88], [91, 92]]}}. Is this the file?')
        golden = cls(path.name, digest(blocks), path)
        golden.blocks = tuple(blocks)
        return golden

    def reread(self) -> Self:
        return self._read(self.path) if self.path and self.path.is_file() else self


def beside(folder: Path, given: Any) -> Any:
    """A path, or a list or table of them, taken relative to the analysis file's folder. `:function` may follow."""
    if isinstance(given, Mapping):
        return {name: beside(folder, item) for name, item in given.items()}
    if isinstance(given, list | tuple):
        return [beside(folder, item) for item in given]
    if isinstance(given, str | Path) and not _STORED.fullmatch(str(given)):
        return str(folder / Path(given).expanduser())
    return given
