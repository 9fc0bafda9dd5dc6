"""Branches of a ROOT tree that are built only when they are used.

uproot builds an object for every branch as it opens a tree. NanoAOD has about 1,500, of which an analysis reads a few
dozen, so that takes ten times as long as reading a small file. Through uproot's option `custom_classes`, a plain
`TBranch` is here read only as far as its name. uproot's own class reads the rest when something else is asked of it.
Every other kind of branch, and any that is stored in an unusual way, is left to uproot from the start.

The positions below are those of the members that `uproot.models.TBranch` reads.
"""

import bisect
import struct
from collections.abc import Iterator
from typing import Any

import uproot

_COUNTED = 0x40000000  # marks an object's first word as the number of bytes that follow it
_WORD = struct.Struct(">I")
# A branch's first word and version; its TNamed's first word; and, further on, its TObject's bits and its name's length.
_BEGINNING = struct.Struct(">IHI8xIB")
_NAMED_AT = 6
_IS_REFERENCED = 1 << 4  # a bit of a TObject, which is then longer
_LONG_TEXT = 255  # in place of the length of a text
_COUNTERS_BYTES = 24  # from fCompress to fEntryNumber
_SIZES_BYTES = 44  # from fOffset to fZipBytes
_LIST = struct.Struct(">16xBI")  # the length of a TObjArray's name, and if that is 0, its number of items
# A TObjArray of leaves: its name's length, its size, and its first item's first word and class.
_LEAVES = struct.Struct(">16xBI4xII")
_IS_CLASS = 0x80000000  # marks a reference to a class that was stored before
_NEW_CLASS = 0xFFFFFFFF  # in place of such a reference; the class's name follows, and ends with a zero
_LEAF_NAMED_AT = 12  # after the first word and version of a TLeafF or its like, and of its TLeaf
_LEAF_BYTES = 18  # from fLen to the reference in fLeafCount
_WITH_IO_FEATURES = 13  # the version of TBranch that added fIOFeatures
_KNOWN_VERSIONS = (12, 13)
_STORED_TREE = "energypeak"  # a key in the context that uproot keeps while it reads one tree

_UprootsReader = uproot.classes["TBranch"]


def lazy_classes() -> dict[str, Any]:
    """The value for the option `custom_classes` of one `uproot.open`."""
    return {**uproot.classes, "TBranch": Model_TBranch}


def awkward_form(branch: Any) -> Any:
    """The type of a branch's values. Of a tree's lazy branches that are stored alike, only one is built for this."""
    if not isinstance(branch, _LazyBranch):
        return branch.interpretation.awkward_form(branch.file)
    tree, start, _ = branch._place
    kind = tree.kind_of_leaf(start)
    if kind is None or kind not in tree.forms:
        tree.forms[kind] = branch.interpretation.awkward_form(branch.file)
    return tree.forms[kind]


class Model_TBranch(_UprootsReader):  # type: ignore[misc, valid-type]
    """The reader of `TBranch` objects. uproot tells from a reader's name which of ROOT's classes it is for."""

    @classmethod
    def read(cls, chunk: Any, cursor: Any, context: dict[str, Any], *owners: Any, concrete: Any = None) -> Any:
        if _STORED_TREE not in context:
            context[_STORED_TREE] = _StoredTree(chunk, cursor, context)
        tree: _StoredTree = context[_STORED_TREE]
        start = cursor.index
        name = tree.name_if_childless(start) if concrete is None else None
        if name is None:
            branch, end = tree.read_branch(start, owners, concrete)
        else:
            branch = tree.pass_over(name, start, owners)
            end = tree.end_of(start)
        cursor.move_to(end)
        return branch


class _StoredTree:
    """The unpacked bytes that describe one tree, and the classes and objects that have been read from them.

    ROOT stores each class or object once, and later refers to that position: a list's leaf does so for its counter.
    This is the table in which uproot looks such positions up. One inside a branch that was passed over builds it.
    """

    def __init__(self, chunk: Any, cursor: Any, context: dict[str, Any]) -> None:
        self._chunk = chunk
        self._content = chunk.raw_data.tobytes()  # an unpacked chunk starts at 0
        self._origin = cursor.origin
        self._context = dict(context) | {_STORED_TREE: self}
        self._known: dict[int, Any] = cursor.refs
        self._starts: list[int] = []
        self._passed_over: list[_LazyBranch] = []
        self.forms: dict[object, Any] = {}  # by `kind_of_leaf`

    def end_of(self, start: int) -> int:
        """The position after the object that begins here with its number of bytes."""
        word: int = _WORD.unpack_from(self._content, start)[0]
        return start + _WORD.size + (word & ~_COUNTED)

    def name_if_childless(self, start: int) -> str | None:
        """The name of the branch that begins here. None if it has sub-branches, or is stored in an unusual way."""
        word, version, named_word, bits, length = _BEGINNING.unpack_from(self._content, start)
        is_usual = word & named_word & _COUNTED and not bits & _IS_REFERENCED and length != _LONG_TEXT
        if not is_usual or version not in _KNOWN_VERSIONS:
            return None
        if _LIST.unpack_from(self._content, self._children_at(start, version)) != (0, 0):
            return None
        name = start + _BEGINNING.size
        return str(self._content[name : name + length], "utf-8", "surrogateescape")

    def _children_at(self, start: int, version: int) -> int:
        fill_style = self.end_of(start + _NAMED_AT)
        after_counters = self.end_of(fill_style) + _COUNTERS_BYTES
        sizes = self.end_of(after_counters) if version >= _WITH_IO_FEATURES else after_counters
        return sizes + _SIZES_BYTES

    def kind_of_leaf(self, start: int) -> tuple[object, ...] | None:
        """All that decides a lazy branch's type: its one leaf's class, sizes, sign, counter and dimensions."""
        version = _BEGINNING.unpack_from(self._content, start)[1]
        leaves = self.end_of(self._children_at(start, version))
        name_length, count, word, leaf_class = _LEAVES.unpack_from(self._content, leaves)
        if (name_length, count) != (0, 1) or not word & _COUNTED or not leaf_class & _IS_CLASS:
            return None
        leaf = leaves + _LEAVES.size
        if leaf_class == _NEW_CLASS:
            leaf_class = self._content[leaf : self._content.index(0, leaf) + 1]
            leaf += len(leaf_class)
        named = leaf + _LEAF_NAMED_AT
        members = self.end_of(named)
        dimensions = self._content[named:members].partition(b"[")[2]  # from its title, such as x[nJet][3]
        return leaf_class, self._content[members : members + _LEAF_BYTES], dimensions

    def read_branch(self, start: int, owners: tuple[Any, ...], concrete: Any = None) -> tuple[Any, int]:
        """The branch that begins here as uproot reads it, and the position after it."""
        cursor = uproot.Cursor(start, self._origin, refs=self)
        branch = _UprootsReader.read(self._chunk, cursor, dict(self._context), *owners, concrete=concrete)
        return branch, cursor.index

    def pass_over(self, name: str, start: int, owners: tuple[Any, ...]) -> "_LazyBranch":
        branch = _LazyBranch(name, (self, start, owners))
        self._starts.append(start)
        self._passed_over.append(branch)
        return branch

    def __contains__(self, position: int) -> bool:
        if position not in self._known:
            before = bisect.bisect_right(self._starts, position + self._origin)
            if before:
                _build(self._passed_over[before - 1])
        return position in self._known

    def __getitem__(self, position: int) -> Any:
        return self._known[position]

    def __setitem__(self, position: int, thing: Any) -> None:
        self._known[position] = thing

    def __iter__(self) -> Iterator[int]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._known)


class _LazyBranch(uproot.TBranch):  # type: ignore[misc]
    """A branch of which only the name is known. It turns into uproot's own when anything else is asked of it."""

    name = ""
    branches = ()

    def __init__(self, name: str, place: tuple[_StoredTree, int, tuple[Any, ...]]) -> None:
        self.name = name
        self._place = place

    def iteritems(self, **filters: Any) -> Iterator[Any]:
        return iter(())

    def member(self, name: str, **options: Any) -> Any:
        return self.name if name == "fName" else self.__getattr__("member")(name, **options)

    def __getattr__(self, name: str) -> Any:
        _build(self)
        return object.__getattribute__(self, name)


def _build(branch: Any) -> None:
    """Turn a lazy branch into uproot's own, in place, since the tree already holds it."""
    place = vars(branch).pop("_place", None)
    if place is None:  # it has been built, or is being built
        return
    tree, start, owners = place
    whole, _ = tree.read_branch(start, owners)
    vars(whole).update(vars(branch))  # uproot may have noted things on it meanwhile, such as its index
    branch.__dict__ = vars(whole)
    branch.__class__ = type(whole)
