"""A dataset of histograms in ROOT or .coffea files → their sum, and the same sum under each variation."""

import re
from collections.abc import Iterator
from functools import reduce
from typing import Any

from energypeak._config.fileset import Dataset
from energypeak._config.reading import Input
from energypeak._config.sources import Source, sources_of
from energypeak._errors import InputError, suggestion
from energypeak._io.coffea_output import Varied, histograms_in, is_coffea_file, load_output
from energypeak._io.faults import reading
from energypeak._io.histogram_contents import Counts, counts_of
from energypeak._io.root_files import contents, histograms_among, open_root


class HistogramFiles:
    def __init__(self, settings: Input) -> None:
        self._settings = settings
        self._outputs: dict[str, dict[str, Varied]] = {}

    def spectrum(self, dataset: Dataset) -> dict[str | None, Counts]:
        """By variation, with None for the nominal. A histogram that lacks a variation contributes its nominal."""
        parts = {source: self._stored(source) for source in dataset.sources}
        for source, variation, counts in self._variations(dataset):
            parts[source][variation] = counts
        return {
            name: reduce(lambda a, b: a.plus(b, dataset.name), (part.get(name, part[None]) for part in parts.values()))
            for name in dict.fromkeys(name for part in parts.values() for name in part)
        }

    def output(self, path: str) -> dict[str, Varied]:
        if path not in self._outputs:
            found = histograms_in(load_output(path), path)
            self._outputs[path] = {"/".join(key): varied for key, varied in found.items()}
        return self._outputs[path]

    def _counts(self, histogram: Any, path: str, name: str | None) -> Counts:
        return counts_of(histogram, "energy", self._settings, f"{path}:{name}")

    def _stored(self, source: Source) -> dict[str | None, Counts]:
        if is_coffea_file(source.path):
            output = self.output(source.path)
            varied = output[_checked(source, list(output))]
            every: dict[str | None, Any] = {None: varied.nominal}
            every.update(varied.variations.items())
            return {name: self._counts(item, source.path, source.content) for name, item in every.items()}
        with open_root(source.path) as file:
            name = _checked(source, histograms_among(contents(file, source.path)))
            return {None: self._read(file, source.path, name)}

    def _read(self, file: Any, path: str, name: str) -> Counts:
        with reading(path):
            histogram = file[name]
        return self._counts(histogram, path, name)

    def _variations(self, dataset: Dataset) -> Iterator[tuple[Source, str, Counts]]:
        """Every * in the pattern stands for the same text, which names the variation."""
        if not (pattern := dataset.metadata.variations):
            return
        varied: list[Source] = []
        for source in sources_of(pattern, None, dataset.folder):
            head, *rest = map(re.escape, (source.content or "").split("*"))
            wanted = re.compile(head + "([^/]+)" + r"(?:\1)".join(rest))
            with open_root(source.path) as file:
                names = sorted(histograms_among(contents(file, source.path)))
                names = [name for name in names if rest and Source(source.path, name) not in dataset.sources]
                if not (matches := [match for name in names if (match := wanted.fullmatch(name))]):
                    raise InputError(
                        f"{dataset.name}.metadata.variations: no histogram matches {source.path}:{source.content}. "
                        'Write it as "file.root:name_*".'
                    )
                varied.append(_nominal_of(source, dataset, varied))
                yield from ((varied[-1], match[1], self._read(file, source.path, match[0])) for match in matches)


def _checked(source: Source, names: list[str]) -> str:
    if not names:
        raise InputError(f"{source.path}: holds no histograms. For event files, use `energypeak measure`.")
    if source.content is None or source.content.partition(";")[0] not in names:
        hint = suggestion(source.content or "energy", names[:300])
        raise InputError(f"{source.path}: has no one-dimensional histogram '{source.content}'. {hint:.400}")
    return source.content


def _nominal_of(pattern: Source, dataset: Dataset, taken: list[Source]) -> Source:
    """Which of a dataset's histograms a pattern varies: the only one, or the one of the same name, or name and file."""
    bare = re.sub(r"[_.-]*\*", "", pattern.content or "")
    named = [source for source in dataset.sources if source.content == bare]
    for candidates in (dataset.sources, named, [source for source in named if source.path == pattern.path]):
        if len(candidates) == 1 and candidates[0] not in taken:
            return candidates[0]
    raise InputError(
        f"{dataset.name}.metadata.variations: it is not clear which of the dataset's histograms {pattern.path}:"
        f"{pattern.content} varies. Make each histogram a dataset with its own variations, and give them one process."
    )
