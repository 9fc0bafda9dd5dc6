"""How settings are put together: files that extend others, overrides, and regions that inherit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from energypeak._config.preparation import FILE_KEYS
from energypeak._config.selection import MULTIPLICITIES, Region
from energypeak._config.user_files import beside
from energypeak._errors import InputError, suggestion
from energypeak._io.text_files import read_toml
from energypeak._io.urls import shown

# Tables whose keys users name. An entry set to `false` is dropped.
_NAMED_TABLES = (
    ("fits",),
    ("visible",),
    ("regions",),
    ("controls",),
    ("input", "hook_files"),
    ("chain", "known"),
    ("systematics", "weights"),
    ("systematics", "groups"),
)


def read_settings(name: str, preset_folder: Path, folder: Path = Path(), seen: tuple[Path, ...] = ()) -> dict[str, Any]:
    presets = {path.stem: path for path in preset_folder.glob("[!_]*.toml")}
    path = presets.get(name, folder / Path(name).expanduser())
    if not path.is_file():
        where = f"{seen[-1]}: extends: " if seen else ""
        raise InputError(f"{where}'{shown(name)}' is neither a file nor a preset. {suggestion(name, presets)}")
    if path.resolve() in seen:
        raise InputError(f"{path}: extends leads back to this file. Break the loop.")
    content = _located(read_toml(path), path.parent)
    if "extends" not in content:
        return content
    parent = content.pop("extends")
    if not isinstance(parent, str):
        raise InputError(f'{path}: extends should name one preset or file, as in extends = "gluino".')
    return dict(_merged(read_settings(parent, preset_folder, path.parent, (*seen, path.resolve())), content))


def overridden(content: dict[str, Any], overrides: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Paths among the overrides are relative to `folder`."""
    for key, value in overrides.items():
        for part in reversed(key.split(".")):
            value = _OneKey({part.strip(): value})
        content = _merged(content, _located(value, folder))
    return content


def _located(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    if not isinstance(given := content.get("input"), Mapping):
        return content
    return content | {"input": {**given, **{key: beside(folder, given[key]) for key in FILE_KEYS if key in given}}}


class _OneKey(dict[str, Any]):
    """A table that stands for one part of a dotted key, and so changes nothing else."""


def _merged(base: Any, changes: Any, path: tuple[str, ...] = ()) -> Any:
    """Tables merge key by key; anything else is replaced."""
    if _is_multiplicity(path) and isinstance(changes, Mapping):
        base = _inherited_bounds(base, changes)
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{name: _merged(base.get(name), value, (*path, name)) for name, value in changes.items()}}


def _is_multiplicity(path: tuple[str, ...]) -> bool:
    """Only in these places, since users may give a fit or a region such a name too."""
    in_cuts = path[-2:-1] == ("cuts",)
    in_kind = len(path) == 3 and path[0] == "visible"
    return (in_cuts or in_kind) and path[-1] in MULTIPLICITIES


def _inherited_bounds(base: Any, changes: Mapping[str, Any]) -> Any:
    """{ min = 4 } has no upper bound. A dotted key keeps the other bound, and { max = 5 } a lower one beneath it."""
    bounds = {"min": base, "max": base} if type(base) is int else base
    if not isinstance(changes, _OneKey) and changes.get("max") is not False:
        low, high = bounds.get("min") if isinstance(bounds, Mapping) else None, changes.get("max")
        return {"min": low} if isinstance(low, int) and isinstance(high, int) and low < high else None
    is_exact = isinstance(bounds, Mapping) and bounds.get("min", 0) == bounds.get("max")
    return None if is_exact and "min" in changes else bounds


def completed(content: dict[str, Any]) -> dict[str, Any]:
    """Drop what was switched off, and give each region the cuts and tagging that it did not change."""
    for *parents, key in _NAMED_TABLES:
        holder = content.get(parents[0]) if parents else content
        if isinstance(holder, dict) and isinstance(holder.get(key), Mapping):
            holder[key] = {name: entry for name, entry in holder[key].items() if entry is not False}
    if isinstance(content.get("regions"), dict):
        inherited = {table: content.get(table, {}) for table in Region.model_fields}
        content["regions"] = {name: _merged(inherited, region) for name, region in content["regions"].items()}
    return content
