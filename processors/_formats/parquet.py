"""Columns in a Parquet file. The fields of a record are named as in NanoAOD: `Jet_pt`."""

import bisect
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from energypeak._io.faults import reading
from energypeak._io.storage import digest


class ParquetTable:
    name = ""
    container = "Parquet"

    def __init__(self, path: str, stream: Any) -> None:
        self._path = path
        with reading(path):
            self._file = pyarrow.parquet.ParquetFile(stream)
            metadata = self._file.metadata
            groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
            self.identity = (digest([group.to_dict() for group in groups]), metadata.serialized_size)
            fields = [path for field in self._file.schema_arrow for path in _leaves(field.type, (field.name,))]
            # Both list the leaves in the same order.
            stored = [metadata.schema.column(index).path for index in range(metadata.num_columns)]
            self._leaves = {"_".join(filter(None, path)): (path, at) for path, at in zip(fields, stored, strict=True)}
        self._edges = (0, *itertools.accumulate(group.num_rows for group in groups))
        self.events = self._edges[-1]
        self.keys = {name: name for name in self._leaves}
        self._groups: list[int] = []
        self._unpacked: dict[str, ak.Array] = {}

    def forms(self) -> dict[str, Any]:
        with reading(self._path):
            empty = _awkward(self._file.schema_arrow.empty_table())
            return {name: _without_nulls(empty[path]).layout.form for name, (path, _) in self._leaves.items()}

    def column(self, name: str, start: int, stop: int) -> ak.Array:
        first = bisect.bisect_right(self._edges, start) - 1
        groups = list(range(first, bisect.bisect_left(self._edges, stop)))
        if groups != self._groups:  # a row group is unpacked whole, and may serve several chunks
            self._groups, self._unpacked = groups, {}
        if name not in self._unpacked:
            path, stored = self._leaves[name]
            with reading(self._path):
                table = self._file.read_row_groups(groups, columns=[stored], use_threads=False)
                self._unpacked[name] = _without_nulls(_awkward(table)[path])
        return ak.to_packed(self._unpacked[name][start - self._edges[first] : stop - self._edges[first]])

    def edges(self, names: Sequence[str]) -> tuple[int, ...]:
        return self._edges

    def text(self, key: str) -> str | None:
        return None

    def tree_beside(self, name: str, prefixes: tuple[str, ...]) -> dict[str, ak.Array]:
        return {}

    def histograms_beside(self, names: re.Pattern[str]) -> dict[str, Any]:
        return {}


def _leaves(kind: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    kind = getattr(kind, "storage_type", kind)
    if not kind.num_fields:
        yield path
    for field in map(kind.field, range(kind.num_fields)):
        yield from _leaves(field.type, (*path, field.name) if pa.types.is_struct(kind) else path)


def _awkward(table: Any) -> ak.Array:
    # Without its metadata, which describes every column of the file and not only those that were read.
    return ak.from_arrow(table.replace_schema_metadata(None))


def _without_nulls(column: ak.Array) -> ak.Array:
    """A missing list is empty; a missing number is NaN, so that its event is reported, or else zero."""
    column = ak.without_parameters(column)
    if column.ndim > 1:
        column = ak.unflatten(ak.flatten(column), ak.fill_none(ak.num(column), 0))
    kind = column.type
    while hasattr(kind, "content"):
        kind = kind.content
    number = np.dtype(getattr(kind, "primitive", "float64"))
    if number.kind not in "fiub":
        return column
    return ak.to_packed(ak.fill_none(column, number.type(np.nan if number.kind == "f" else 0), axis=-1))
