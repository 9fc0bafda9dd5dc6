"""An energy list is the energies of single particles, with their weights, from an array or from a column of a file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError, suggestion
from energypeak._io.faults import reading
from energypeak._io.root_files import contents, open_root
from energypeak._io.text_tables import DecimalMark, read_table
from energypeak._thresholds import FEWEST_ENTRIES

_TREES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
_GEV_PER = {"keV": 1e-6, "MeV": 1e-3, "TeV": 1e3}


@dataclass(frozen=True)
class EnergyList:
    """The arrays have one entry for each particle."""

    source: str
    energies: Array  # GeV
    weights: Array
    events: Array | None = None  # which event each belongs to, where that is known
    remarks: tuple[str, ...] = ()


def energy_list(energies: Any, weights: Any, source: str) -> EnergyList:
    """From anything that awkward takes for an array. In a jagged one, each inner list is one event."""
    values = _numbers(energies, source)
    events = np.repeat(np.arange(len(values)), ak.num(values)) if values.ndim == 2 else None
    if weights is None:
        flat_weights = np.ones(len(values) if events is None else len(events))
    else:
        flat_weights = _flat(_broadcast(_numbers(weights, f"{source}: weights"), values, source))
    found = EnergyList(source, _flat(values), flat_weights, events)
    _check(found)
    return found


def _numbers(given: Any, where: str) -> ak.Array:
    if hasattr(given, "to_numpy") and not isinstance(given, ak.Array):  # as pandas's objects have
        given = given.to_numpy()
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype != object:
        if min(given.shape) > 1:
            raise InputError(
                f"{where}: has the shape {given.shape}. Give one column; or, if each row holds the energies of one "
                "event, give ak.Array(rows)."
            )
        given = given.ravel()
    try:
        array = ak.Array(list(given) if getattr(given, "dtype", None) == np.dtype(object) else given)
        is_numeric = not array.fields and array.ndim <= 2 and _flat(array, None).dtype.kind in "fiu"
    except (TypeError, ValueError, RuntimeError):
        is_numeric = False
    if isinstance(given, str | Mapping) or not is_numeric:
        raise InputError(
            f"{where}: should be a list or an array of numbers, or one such list for each event (it is "
            f"{type(given).__name__}). For a file, use `energypeak peak FILE`."
        )
    return array


def _flat(array: ak.Array, kind: type | None = float) -> Array:
    """A missing value becomes NaN."""
    return np.asarray(ak.ravel(ak.fill_none(array, np.nan)), dtype=kind)


def _broadcast(weights: ak.Array, energies: ak.Array, source: str) -> ak.Array:
    if len(weights) == len(energies) and weights.ndim <= energies.ndim:
        try:
            return ak.broadcast_arrays(weights, ak.from_regular(energies, axis=None))[0]
        except ValueError:
            pass
    raise InputError(
        f"{source}: the weights ({len(weights)}) do not match the energies ({len(energies)}). Give one for each "
        "energy, or one for each event."
    )


def _check(found: EnergyList) -> None:
    faults = {
        "energies are NaN or infinite": ~np.isfinite(found.energies),
        "energies are zero or negative": found.energies <= 0,
        "weights are NaN or infinite": ~np.isfinite(found.weights),
    }
    for fault, where in faults.items():
        if where.any():
            raise InputError(
                f"{found.source}: {where.sum()} of the {len(where)} {fault}, first in entry {where.argmax() + 1}. "
                "Remove those entries."
            )
    if len(found.energies) < FEWEST_ENTRIES:
        raise InputError(
            f"{found.source}: has too few entries, {len(found.energies)}. A peak needs {FEWEST_ENTRIES} at the very "
            "least, and a few hundred for a reliable error."
        )
    if found.weights.sum() <= 0:
        raise InputError(f"{found.source}: the weights do not add up to more than zero. Check them.")


@dataclass(frozen=True)
class _Columns:
    names: Sequence[str]
    numeric: Sequence[str]  # those that may be the energies
    read: Callable[[str], Any]


def read_energy_list(
    path: str, column: str | None = None, weights: str | None = None, decimal: DecimalMark | None = None
) -> EnergyList:
    """A column is given by its name, or by its number from 1. That of the energies is needed only among several."""
    columns = _columns_of(path, decimal)
    of_weights = None if weights is None else _named(weights, columns, path)
    others = [name for name in columns.numeric if name != of_weights]
    if column is None and len(others) != 1:
        raise InputError(
            f"{path}: has {len(others)} columns of numbers ({', '.join(others):.300}). Name that of the energies, as "
            "FILE:NAME or with --column."
        )
    name = others[0] if column is None else _named(column, columns, path)
    found = energy_list(columns.read(name), None if of_weights is None else columns.read(of_weights), path)
    unit = re.search(rf"(?<![A-Za-z])({'|'.join(_GEV_PER)})(?![A-Za-z])", name)
    if unit is None:
        return found
    remark = f"{path}: the column '{name}' is in {unit[0]} by its name, and was converted to GeV."
    return replace(found, energies=found.energies * _GEV_PER[unit[0]], remarks=(remark,))


def _named(wanted: str, columns: _Columns, path: str) -> str:
    """In a ROOT file, a branch's name will do without its tree's."""
    matches = [name for name in columns.names if wanted in (name, name.rpartition("/")[2])]
    if len(matches) == 1:
        return matches[0]
    if wanted.isdecimal() and 0 < int(wanted) <= len(columns.names):
        return columns.names[int(wanted) - 1]
    raise InputError(f"{path}: has no single column '{wanted}'. {suggestion(wanted, matches or columns.names):.600}")


def _columns_of(path: str, decimal: DecimalMark | None) -> _Columns:
    suffix = Path(path.partition("?")[0]).suffix.lower()
    if suffix == ".root":
        names = branches_of(path)
        return _Columns(names, names, partial(_branch, path))
    if suffix in (".npy", ".npz"):
        arrays = _numpy_columns(path)
        return _Columns(list(arrays), list(arrays), arrays.__getitem__)
    table = read_table(Path(path), decimal)
    return _Columns(table.names, table.numeric_names(), table.column)


def branches_of(path: str) -> list[str]:
    """Every branch of a ROOT file, as tree/branch, but for those that only count another's entries."""
    names = []
    with open_root(path) as file:
        trees = [key for key, kind in contents(file, path).items() if kind in _TREES]
        with reading(path):
            for tree in trees:
                branches = file[tree].keys()
                counters = {f"n{branch}" for branch in branches}
                names += [f"{tree}/{branch}" for branch in branches if branch not in counters]
    return names


def _branch(path: str, name: str) -> ak.Array:
    with open_root(path) as file:
        tree = next(key for key, kind in contents(file, path).items() if kind in _TREES and name.startswith(f"{key}/"))
        with reading(path):
            return file[tree][name.removeprefix(f"{tree}/")].array()


def _numpy_columns(path: str) -> dict[str, Array]:
    try:
        loaded = np.load(path, allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            with loaded:
                return dict(loaded)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except Exception as error:  # NumPy, zipfile and pickle each have errors of their own
        raise InputError(f"{path}: is damaged, or holds Python objects. Save plain numbers with numpy.save.") from error
    if loaded.dtype.names:
        return {name: loaded[name] for name in loaded.dtype.names}
    if loaded.ndim != 2:
        return {"1": np.atleast_1d(loaded)}
    by_column = loaded.T if len(loaded) > loaded.shape[1] else loaded
    return {str(at): column for at, column in enumerate(by_column, start=1)}
