"""Checkpoints, which are the stored outputs of finished chunks, from which an interrupted run continues."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from coffea.processor import SimpleCheckpointer

from energypeak._errors import InputError
from energypeak._io.storage import digest
from energypeak._version import VERSION
from energypeak.processors._running.chunks import Chunk, Job, Listing


def checkpoint_name(chunk: Chunk, job: Job) -> str:
    """A name made from everything that goes into the chunk's output, so that a stale one is never found."""
    return f"{digest(chunk.listing)}-{digest(VERSION, type(job).__name__, job.settings, chunk)}"


class _ByName(SimpleCheckpointer):  # type: ignore[misc]
    def filepath(self, metadata: str, processor_instance: None) -> str:
        return str(Path(self.checkpoint_dir, f"{metadata}.coffea"))


class Checkpoints:
    """A folder of checkpoints, on the machine that started the run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._store = _ByName(str(self._folder))

    def load(self, name: str) -> dict[str, Any]:
        output: dict[str, Any] | None = self._store.load(name, None)
        if output is None:
            raise InputError(f"{self._folder}: a checkpoint vanished during the run. Give each run its own folder.")
        return output

    def save(self, name: str, output: dict[str, Any]) -> None:
        try:
            self._store.save(output, name, None)
        except OSError as error:
            raise InputError(f"{self._folder}: cannot be written ({error}). Check the free space.") from error

    def finished(self) -> "Finished":
        """Those that can be loaded now. An interrupted run may have left one half written."""
        names = [path.stem for path in self._folder.glob("*.coffea")]
        return Finished([name for name in names if self._store.load(name, None) is not None])


class Finished:
    """The names of the usable checkpoints, grouped so that a task need carry only those of its own file."""

    def __init__(self, names: list[str]) -> None:
        self._by_file: dict[str, set[str]] = defaultdict(set)
        for name in names:
            self._by_file[name.partition("-")[0]].add(name)

    def of(self, listing: Listing) -> frozenset[str]:
        return frozenset(self._by_file.get(digest(listing), ()))
