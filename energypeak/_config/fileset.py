"""Filesets, in coffea's format: which files form which dataset, and what is known about each."""

import difflib
import glob
import itertools
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from pydantic import ConfigDict, model_validator

from energypeak._config.validation import NonNegative, Positive, Table, validated
from energypeak._errors import InputError, suggestion
from energypeak._io.storage import PathLike
from energypeak._io.text_files import read_json

Role: TypeAlias = Literal["signal", "background", "data"]
Inputs: TypeAlias = PathLike | Sequence[PathLike] | Mapping[str, Any]

_FB_PER_PB = 1000.0
_DATASET_KEYS = ("files", "treename", "metadata", "preload", "form", "compressed_form", "did")
_OTHER_SPELLINGS = dict.fromkeys(("xs", "xsection", "crosssection"), "xsec") | dict.fromkeys(
    ("sumw", "sumweights", "sumgenweights", "geneventsumw"), "sum_of_weights"
)


class Metadata(Table):
    """The keys that we read. A fileset may carry others, for other tools."""

    model_config = ConfigDict(extra="allow")

    role: Role | None = None
    xsec: Positive | None = None
    xsec_fb: Positive | None = None
    sum_of_weights: Positive | None = None
    masses: tuple[NonNegative, ...] | None = None
    variations: str | None = None

    @property
    def cross_section_fb(self) -> float | None:
        return self.xsec * _FB_PER_PB if self.xsec else self.xsec_fb

    def _meant_by(self, key: str) -> str | None:
        """Our key that this one misspells, or whose missing value it holds under another tool's name."""
        if near := difflib.get_close_matches(key.strip().lower(), list(type(self).model_fields), n=1, cutoff=0.75):
            return near[0]
        meant = _OTHER_SPELLINGS.get(re.sub(r"[^a-z]", "", key.lower()))
        given = self.cross_section_fb if meant == "xsec" else self.sum_of_weights
        return None if given else meant

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in self.model_extra or {}:
            if meant := self._meant_by(key):
                raise ValueError(f"'{key}' would be ignored. Did you mean '{meant}'? If not, rename it.")
        if self.xsec and self.xsec_fb:
            raise ValueError("has both xsec (pb) and xsec_fb. Keep one.")
        if any(heavy <= light for heavy, light in itertools.pairwise(self.masses or ())):
            raise ValueError("list the masses heaviest first.")
        return self


@dataclass(frozen=True)
class Source:
    """A file, and the tree or histogram in it if one is named."""

    path: str
    content: str | None = None


@dataclass(frozen=True)
class Dataset:
    name: str
    sources: tuple[Source, ...]
    metadata: Metadata
    folder: Path  # what its relative paths are relative to


def role_warnings(metadata: Mapping[str, Metadata], roles: Mapping[str, Role]) -> list[str]:
    """A background that was left without a role would silently drop out of the fit."""
    return [
        f'{name}: it has no role, so it is taken as a signal. If it is a background, give it the role "background".'
        for name, given in metadata.items()
        if len(metadata) > 1 and roles[name] == "signal" and not (given.role or given.masses)
    ]


def is_url(path: str) -> bool:
    return "://" in path


def is_fileset(path: PathLike) -> bool:
    return str(path).lower().endswith(".json")


def input_names(inputs: Inputs) -> list[str]:
    if isinstance(inputs, Mapping):
        return ["(given in Python)"]
    return [os.fspath(inputs)] if isinstance(inputs, str | os.PathLike) else [os.fspath(path) for path in inputs]


def load_datasets(inputs: Inputs) -> list[Dataset]:
    """Datasets from filesets, or one dataset, called `events`, from plain files."""
    if isinstance(inputs, Mapping):
        datasets = _from_table(inputs, "fileset", Path())
    elif not (names := input_names(inputs)):
        raise InputError("No input. Give a fileset JSON, or event files.")
    elif all(map(is_fileset, names)):
        paths = [Path(source.path) for name in names for source in sources_of(name, None, Path())]
        datasets = [item for path in paths for item in _from_table(read_json(path), str(path), path.parent)]
    elif any(map(is_fileset, names)):
        raise InputError(f"{next(filter(is_fileset, names))}: give either filesets or event files, not both.")
    else:
        sources = [source for name in names for source in sources_of(name, None, Path())]
        datasets = [Dataset("events", tuple(sources), Metadata(), Path())]
    _refuse_repeats(datasets)
    return datasets


def sources_of(pattern: str, content: str | None, folder: Path) -> list[Source]:
    """The files that a path, glob or URL stands for. `file.root:name` names something inside one."""
    if match := re.fullmatch(r"(.*?\.root):(.+)", pattern):
        pattern, content = match[1], match[2]
    if is_url(pattern):
        return [Source(pattern, content)]
    wanted = str(Path(pattern).expanduser())
    path = folder / wanted
    matches = [] if path.exists() else glob.glob(wanted, root_dir=folder, recursive=True)  # noqa: PTH207
    # What matches nothing stays, to be reported as the missing file that it is.
    return [Source(str(found.absolute()), content) for found in [folder / m for m in sorted(matches)] or [path]]


def _from_table(table: Any, origin: str, folder: Path) -> list[Dataset]:
    if not isinstance(table, Mapping) or not table:
        raise InputError(f'{origin}: a fileset looks like {{"name": {{"files": ["a.root"], "metadata": {{}}}}}}.')
    return [_dataset(str(name), entry, origin, folder) for name, entry in table.items()]


def _dataset(name: str, entry: Any, origin: str, folder: Path) -> Dataset:
    if not name.strip():
        raise InputError(f"{origin}: a dataset has an empty name. Name it.")
    entry = {"files": entry} if isinstance(entry, list) else entry
    if not isinstance(entry, Mapping):
        raise InputError(f'{origin}: {name}: should be a list of files, or a table with "files". Is this a fileset?')
    for key in entry:
        if key not in _DATASET_KEYS:
            hint = 'Move it into "metadata".' if key in Metadata.model_fields else suggestion(key, _DATASET_KEYS)
            raise InputError(f"{origin}: {name}.{key}: no such key. {hint}")
    files = entry.get("files")
    if not files or not isinstance(files, Mapping | list | tuple):
        raise InputError(f"{origin}: {name}.files: give a list of files, or a table from files to tree names.")
    sources = []
    for path, inside in files.items() if isinstance(files, Mapping) else ((path, None) for path in files):
        inside = (inside.get("object_path") if isinstance(inside, Mapping) else inside) or entry.get("treename")
        for content in inside if isinstance(inside, list) else [inside]:
            if not isinstance(path, str | os.PathLike) or not isinstance(content, str | None):
                raise InputError(f"{origin}: {name}.files: write the entry {path!r} as text, in quotes.")
            sources += sources_of(os.fspath(path), content, folder)
    metadata = validated(Metadata, entry.get("metadata") or {}, origin, (name, "metadata"))
    return Dataset(name, tuple(sources), metadata, folder)


def _refuse_repeats(datasets: Sequence[Dataset]) -> None:
    names = [dataset.name for dataset in datasets]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The dataset '{repeated[0]}' is listed twice. Rename or remove one.")
    refuse_repeated_sources([(dataset.name, source) for dataset in datasets for source in dataset.sources])


def refuse_repeated_sources(listed: Sequence[tuple[str, Source]]) -> None:
    owners: dict[tuple[str, str | None], str] = {}
    for dataset, source in listed:
        key = (source.path if is_url(source.path) else os.path.realpath(source.path), source.content)
        if key in owners:
            raise InputError(
                f"{source.path}: listed twice (in '{owners[key]}' and '{dataset}'), "
                "so its events would count twice. Remove one entry."
            )
        owners[key] = dataset
