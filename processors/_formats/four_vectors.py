"""Branches of whole vectors, such as `vector<TLorentzVector>`, as the columns that ROOT would have split them into."""

import functools
import operator
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from energypeak.processors._formats.format import DerivedColumn

if TYPE_CHECKING:
    from energypeak.processors._formats.event_files import Table


def vector_members(table: "Table") -> dict[str, DerivedColumn]:
    """By names such as `jetp4.fP.fX`."""
    members = {}
    for branch, form in table.forms().items():
        for path in _leaves(form):
            # One three-vector an event is neither a collection nor a missing momentum.
            is_single_direction = form.is_record and "fZ" in form.fields
            if path and path[-1].startswith("f") and not is_single_direction:
                members[".".join((branch, *path))] = DerivedColumn((branch,), functools.partial(_member, path))
    return members


def _member(path: tuple[str, ...], vectors: Any) -> Any:
    return functools.reduce(operator.getitem, path, vectors)


def _leaves(form: Any) -> Iterator[tuple[str, ...]]:
    """The fields that lead to each number in a branch."""
    if form.is_list:
        yield from _leaves(form.content)
    elif form.is_record:
        for name in form.fields:
            yield from ((name, *path) for path in _leaves(form.content(name)))
    elif form.is_numpy:
        yield ()
