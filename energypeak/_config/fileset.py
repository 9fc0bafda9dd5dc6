"""Filesets, in coffea's format: which files form which dataset, and what is known about each."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import BaseModel

from energypeak._config.metadata import Metadata, completed
from energypeak._config.sources import Source, Steps, overlap, refuse_repeated_sources, sources_of
from energypeak._config.validation import Count, Table, validated
from energypeak._errors import InputError, suggestion
from energypeak._io.storage import PathLike
from energypeak._io.text_files import read_json
from energypeak._io.urls import Url, is_url, shown

__all__ = ["Dataset", "Inputs", "Metadata", "Source", "input_names", "is_fileset", "load_datasets"]

Inputs: TypeAlias = PathLike | Sequence[PathLike] | Mapping[str, Any]

_DATASET_KEYS = ("files", "treename", "metadata", "preload", "form", "compressed_form", "did", "format")
_FILE_ENDINGS = (".root", ".parquet", ".parq", ".lhe", ".lhco", ".hepmc")


@dataclass(frozen=True)
class Dataset:
    name: str
    sources: tuple[Source, ...]
    metadata: Metadata
    folder: Path  # what its relative paths are relative to


class _FileSpec(Table):
    """What coffea's `preprocess` writes about a file. Only the first three decide what is read."""

    object_path: str | list[str] | None = None
    steps: tuple[tuple[Count, Count], ...] | None = None
    num_entries: Count | None = None
    num_selected_entries: Any = None
    uuid: Any = None
    format: Any = None
    lfn: Any = None
    pfn: Any = None


def is_fileset(path: PathLike) -> bool:
    return str(path).lower().endswith((".json", ".json.gz"))


def input_names(inputs: Inputs) -> list[str]:
    if isinstance(inputs, Mapping):
        return ["(given in Python)"]
    return [shown(os.fspath(path)) for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]


def load_datasets(inputs: Inputs) -> list[Dataset]:
    """Datasets from filesets, or one dataset, called `events`, from plain files."""
    if isinstance(inputs, Mapping):
        datasets = _from_table(inputs, "fileset", Path())
    elif not (names := input_names(inputs)):
        raise InputError("No input. Give a fileset JSON, or event files.")
    elif remote := [name for name in names if is_url(name) and is_fileset(name.partition("?")[0])]:
        raise InputError(f"{remote[0]}: a fileset must be a local file. Download it first.")
    elif all(map(is_fileset, names)):
        paths = [Path(source.path) for name in names for source in sources_of(name, None, Path())]
        datasets = [item for path in paths for item in _from_table(read_json(path), str(path), path.parent)]
    elif any(map(is_fileset, names)):
        raise InputError(f"{next(filter(is_fileset, names))}: give either filesets or event files, not both.")
    else:
        sources = [source for name in names for source in sources_of(name, None, Path())]
        datasets = [Dataset("events", tuple(sources), Metadata(), Path())]
    if repeated := [name for name, count in Counter(item.name for item in datasets).items() if count > 1]:
        raise InputError(f"The dataset '{repeated[0]}' is listed twice. Rename or remove one.")
    refuse_repeated_sources([(item.name, source) for item in datasets for source in item.sources])
    metadata = completed({item.name: item.metadata for item in datasets})
    return [replace(item, metadata=metadata[item.name]) for item in _with_distinct_urls(datasets)]


def _with_distinct_urls(datasets: Sequence[Dataset]) -> Iterator[Dataset]:
    """URLs that differ only in what is hidden, as in `get?file=1` and `get?file=2`, are told apart by a number."""
    addresses: dict[str, list[str]] = {}

    def distinct(source: Source) -> Source:
        if not isinstance(url := source.path, Url):
            return source
        if url.address not in (alike := addresses.setdefault(url, [])):
            alike.append(url.address)
        at = alike.index(url.address)
        return replace(source, path=Url(url, f"{url}#{at + 1}")) if at and "?" in url else source

    return (replace(item, sources=tuple(map(distinct, item.sources))) for item in datasets)


def _from_table(table: Any, origin: str, folder: Path) -> list[Dataset]:
    if not isinstance(table, Mapping) or not table:
        raise InputError(f'{origin}: a fileset looks like {{"name": {{"files": ["a.root"], "metadata": {{}}}}}}.')
    return [_dataset(str(name), _plain(entry), origin, folder) for name, entry in table.items()]


def _plain(entry: Any) -> Any:
    """coffea's specifications, such as `DatasetSpec`, as the tables that they are stored as."""
    return entry.model_dump() if isinstance(entry, BaseModel) else entry


def _dataset(name: str, entry: Any, origin: str, folder: Path) -> Dataset:
    if not name.strip():
        raise InputError(f"{origin}: a dataset has an empty name. Name it.")
    if is_url(name):
        raise InputError(f'{origin}: its datasets need names, as in {{"name": {{"files": ["a.root"]}}}}.')
    entry = {"files": entry} if _lists_files(entry) else entry
    if not isinstance(entry, Mapping):
        raise InputError(f'{origin}: {name}: should be a list of files, or a table with "files". Is this a fileset?')
    for key in map(str, entry):
        if key not in _DATASET_KEYS:
            hint = 'Move it into "metadata".' if key in Metadata.model_fields else suggestion(key, _DATASET_KEYS)
            raise InputError(f"{origin}: {name}.{shown(key)}: no such key. {hint}")
    files = _plain(entry.get("files"))
    if not files or not isinstance(files, Mapping | list | tuple):
        raise InputError(f"{origin}: {name}.files: give a list of files, or a table from files to tree names.")
    sources = [
        source
        for path, inside in (files.items() if isinstance(files, Mapping) else ((path, None) for path in files))
        for source in _sources(path, _plain(inside), entry.get("treename"), f"{origin}: {name}.files", folder)
    ]
    metadata = validated(Metadata, entry.get("metadata") or {}, origin, (name, "metadata"))
    return Dataset(name, tuple(sources), metadata, folder)


def _lists_files(entry: Any) -> bool:
    """coffea lets a dataset be nothing but its files, as a list or as a table from files to trees."""
    if isinstance(entry, Mapping):
        return bool(entry) and all(any(ending in str(key).lower() for ending in _FILE_ENDINGS) for key in entry)
    return isinstance(entry, list | tuple)


def _sources(path: Any, inside: Any, treename: Any, where: str, folder: Path) -> Iterator[Source]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{where}: write each entry as text, in quotes; one is a {type(path).__name__}.")
    path = shown(os.fspath(path))
    if not path.strip() or "\0" in path:
        raise InputError(f"{where}: {path!r} is not the name of a file. Correct it.")
    given = dict(inside) if isinstance(inside, Mapping) else {"object_path": inside}
    spec = validated(_FileSpec, given | {"object_path": given.get("object_path") or treename}, f"{where}: {path}")
    steps = None if spec.steps is None else _joined(spec.steps, f"{where}: {path}")
    for content in spec.object_path if isinstance(spec.object_path, list) else [spec.object_path]:
        for source in sources_of(path, content, folder):
            yield replace(source, steps=steps, listed_events=None if steps is None else spec.num_entries)


def _joined(steps: Steps, where: str) -> Steps:
    """Steps say which entries are read. How they are cut into chunks is the chunk size's business."""
    if overlap(steps) or any(stop < start for start, stop in steps):
        raise InputError(f"{where}: its steps overlap or run backwards. Give [start, stop] pairs that do not.")
    joined: list[tuple[int, int]] = []
    for start, stop in sorted(steps):
        joined.append((joined.pop()[0] if joined and joined[-1][1] == start else start, stop))
    return tuple(joined)
