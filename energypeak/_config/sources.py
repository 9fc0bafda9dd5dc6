"""Paths, globs and URLs → files, with the tree or histogram and the entries that are wanted of each."""

import glob
import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from energypeak._errors import InputError
from energypeak._io.urls import Url, address_of, is_url

Steps: TypeAlias = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Source:
    """A file, and the tree or histogram in it if one is named. A remote file's path is a `Url`."""

    path: str
    content: str | None = None
    steps: Steps | None = None  # the ranges of entries to read, if not all
    listed_events: int | None = None  # how many it had when coffea worked out the steps


def sources_of(pattern: str, content: str | None, folder: Path) -> list[Source]:
    """The files that a path, glob or URL stands for. `file.root:name` names something inside one, as in uproot."""
    pattern = address_of(pattern)
    pattern, mark, query = pattern.partition("?") if is_url(pattern) else (pattern, "", "")
    named = re.fullmatch(r"(.+?\.(?:root(?:\.\d+)?|coffea)):(.*)", pattern, re.IGNORECASE)
    if named and (is_url(pattern) or not os.path.exists(folder / pattern)):  # noqa: PTH110  (it never raises)
        pattern, content = named[1], named[2].strip() or content
    content = "/".join(filter(None, (content or "").strip().split("/"))) or None
    if is_url(pattern):
        return [Source(Url(pattern + mark + query), content)]
    wanted = os.path.expanduser(pattern)  # noqa: PTH111  (it leaves an unknown user's ~ as it is)
    path = folder / wanted
    matches = [] if os.path.exists(path) else glob.glob(wanted, root_dir=folder, recursive=True)  # noqa: PTH110, PTH207
    if pickles := [match for match in matches if match.lower().endswith(".coffea")]:
        raise InputError(f"{pattern}: matches {pickles[0]}, which can run code when opened. Name such files in full.")
    # What matches nothing stays, to be reported as the missing file that it is.
    return [Source(str(found.absolute()), content) for found in [folder / m for m in sorted(matches)] or [path]]


def refuse_repeated_sources(listed: Sequence[tuple[str, Source]]) -> None:
    """A file may be shared out between datasets by its steps, but no entry may be read twice."""
    earlier: dict[tuple[str, str | None], list[tuple[str, Steps | None]]] = {}
    for dataset, source in listed:
        place = address_of(source.path) if is_url(source.path) else os.path.realpath(source.path)
        for owner, steps in earlier.setdefault((place, source.content), []):
            if owner == dataset or steps is None or source.steps is None or overlap([*steps, *source.steps]):
                raise InputError(
                    f"{source.path}: listed twice (in '{owner}' and '{dataset}'), "
                    "so its events would count twice. Remove one entry."
                )
        earlier[place, source.content].append((dataset, source.steps))


def overlap(steps: Sequence[tuple[int, int]]) -> bool:
    return any(later[0] < first[1] for first, later in itertools.pairwise(sorted(steps)))
