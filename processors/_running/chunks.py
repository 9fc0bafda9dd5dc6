"""Chunks, which are the ranges of a file's events that are read at once, and the jobs that are done to them."""

import bisect
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

from energypeak._config.sources import Steps
from energypeak.processors._formats.event_files import EventFile
from energypeak.processors._formats.survey import Survey

Listing: TypeAlias = tuple[str, str]  # a dataset, and the path of a file in it


@dataclass(frozen=True)
class Chunk:
    """The events of one file from `start` up to, but not including, `stop`."""

    dataset: str
    metadata: Mapping[str, Any]
    file: Survey
    start: int
    stop: int
    repeats: tuple[int, ...] | None = None  # positions of events counted elsewhere, if the dataset has any

    @property
    def listing(self) -> Listing:
        return self.dataset, self.file.path


class Job(Protocol):
    """What is done to each chunk. It travels to the workers, and returns a dict that coffea can add up."""

    @property
    def settings(self) -> object:
        """Whatever decides the output, besides the chunk. Its `repr` names the checkpoints."""

    def __call__(self, file: EventFile, chunk: Chunk) -> dict[str, Any]: ...


def steps_within(file: Survey, listed: Steps | None) -> Steps:
    """The ranges of entries to read: those that the fileset lists, as far as the file has them, or else all."""
    steps = ((0, file.events),) if listed is None else listed
    return tuple((start, min(stop, file.events)) for start, stop in steps if start < file.events)


def spans_of(file: Survey, steps: Steps, size: int) -> Iterator[tuple[int, int]]:
    """At most `size` events each, ending with a basket where one is near. An empty file gives one chunk."""
    for first, last in steps or [(0, 0)]:
        edges = [first]
        while len(edges) == 1 or edges[-1] < last:
            stop = min(edges[-1] + size, last)
            basket = bisect.bisect_right(file.basket_edges, stop) - 1
            aligned = stop < last and basket >= 0 and file.basket_edges[basket] > edges[-1] + size // 3
            if aligned:
                stop = file.basket_edges[basket]
            elif file.layout.group:  # entries that form one event end together only where a basket does
                stop = min((edge for edge in file.basket_edges if stop <= edge < last), default=last)
            edges.append(stop)
        yield from itertools.pairwise(edges)


def chunks_of(dataset: str, metadata: Mapping[str, Any], file: Survey, steps: Steps, size: int) -> list[Chunk]:
    light = replace(file, basket_edges=())
    return [Chunk(dataset, metadata, light, start, stop) for start, stop in spans_of(file, steps, size)]
