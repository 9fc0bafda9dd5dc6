"""An analysis: every physics choice, from a preset or a TOML file."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from energypeak._config.arguments import NONE, PATH, Kind, check_types, instance_of
from energypeak._config.chain import Chain
from energypeak._config.fits import Edge, Fit, check_edge, check_fits
from energypeak._config.hypothesis import Hypothesis
from energypeak._config.preparation import FILE_KEYS
from energypeak._config.presentation import Blind, Figures
from energypeak._config.reading import Input
from energypeak._config.selection import MULTIPLICITIES, Binning, Control, Cuts, Objects, Region, Tagging
from energypeak._config.truth import Truth
from energypeak._config.uncertainties import Background, Systematics, check_background
from energypeak._config.user_files import beside
from energypeak._config.validation import Positive, Table, flattened, validated
from energypeak._errors import InputError, suggestion
from energypeak._io.display import Displayed, Section
from energypeak._io.storage import PathLike
from energypeak._io.text_files import read_toml
from energypeak._io.urls import shown

PRESETS = Path(__file__).parent.parent / "presets"
# Tables whose keys users name. An entry set to `false` is dropped.
_NAMED_TABLES = (
    ("fits",),
    ("regions",),
    ("controls",),
    ("chain", "known"),
    ("systematics", "weights"),
    ("systematics", "groups"),
)
_SOURCE = Kind("a preset's name or the path of a TOML file", PATH.accepts)
_OVERRIDES = Kind(
    'a dict such as {"cuts.met": 200}',
    lambda value: isinstance(value, Mapping) and all(isinstance(key, str) for key in value),
)


class Analysis(Displayed, Table):
    """Validated, immutable settings. Make one with `Analysis.load`."""

    luminosity: Positive | None = None
    chain: Chain
    input: Input = Input()
    objects: Objects = Objects()
    tagging: Tagging = Tagging()
    cuts: Cuts = Cuts()
    regions: dict[str, Region] = {}
    binning: Binning = Binning()
    controls: dict[str, Control] = {}
    fits: dict[str, Fit]
    edge: Edge = Edge()
    background: Background = Background()
    systematics: Systematics = Systematics()
    hypothesis: Hypothesis = Hypothesis()
    truth: Truth = Truth()
    figures: Figures = Figures()
    blind: Blind | None = None

    @classmethod
    def load(cls, source: "PathLike | Analysis", *, overrides: Mapping[str, Any] | None = None) -> "Analysis":
        """Read a preset or a TOML file, and apply overrides.

        >>> Analysis.load("gluino", overrides={"cuts.met": 200}).cuts.met
        200.0
        """
        check_types(analysis=(source, _SOURCE | instance_of(Analysis)), overrides=(overrides, _OVERRIDES | NONE))
        if isinstance(source, Analysis):
            if (current := source.input._reread()) is not source.input:
                source = source.model_copy(update={"input": current})
            if not overrides:
                return source
            name, content, folder = "analysis", source._as_written(), Path()
        else:
            name = os.fspath(source)
            content, folder = _read(name, Path(), ()), Path(name).expanduser().parent
        for change in _changes(overrides or {}):
            content = _merged(content, _located(change, folder))
        name, content = f"{name} with overrides" if overrides else name, _completed(content)
        _check_placement(content, name)
        return validated(cls, content, name)

    def _as_written(self) -> dict[str, Any]:
        """The settings with each region reduced to its changes, so that it follows later overrides."""
        content = self.model_dump()
        for region in content["regions"].values():
            for table, values in region.items():
                region[table] = {key: value for key, value in values.items() if value != content[table][key]}
        return content

    def _selection(self) -> dict[str, Any]:
        """What decides which energies are filled. The hook and the golden JSON enter with their content."""
        chosen = self.model_dump(mode="json", include={"input", "objects", "tagging", "cuts"})
        for key in ("axis", "contents"):  # these describe histograms that users made
            chosen["input"].pop(key, None)
        return chosen | {"chain": {"visible": list(self.chain.emitted), "parents": self.chain.parents}}

    def _filling(self) -> dict[str, Any]:
        """Everything that decides what is filled: the selection, and its regions, bins and variations."""
        filled = self.model_dump(mode="json", include={"luminosity", "regions", "binning", "controls"})
        varied = self.systematics.model_dump(mode="json", exclude={"groups", "window", "background", "acceptance"})
        return self._selection() | filled | {"systematics": varied}

    def _shifts(self) -> list[str]:
        """The names that the hook is called with. One that has a direction already is one-sided."""
        return [
            shift
            for name in self.systematics.shifts
            for shift in ([name] if name.endswith(("_up", "_down")) else [f"{name}_up", f"{name}_down"])
        ]

    def _control_variables(self) -> list[str]:
        """Those that the selection itself gives to control plots. MET is always filled, but in the stored bins."""
        cuts = self.cuts
        wanted = {
            "light_jets": cuts.light_jets,
            "leptons": cuts.leptons,
            "delta_r": cuts.delta_r,
            "delta_phi": cuts.delta_phi is not None or cuts.delta_phi_max is not None,
            "met": "met" in self.controls,
        }
        return ["bjets", "bjet_pt", "bjet_eta", *(name for name in wanted if wanted[name])]

    def _sections(self) -> list[Section]:
        settings = flattened(self.model_dump(mode="json", exclude_none=True))
        return [Section("Settings", ("key", "value"), [(key, str(value)) for key, value in settings.items()])]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_names(self)
        _check_hook_is_there(self)
        check_fits(self.chain, self.fits)
        check_edge(self.chain, self.fits, self.edge)
        check_background(self.background, self.regions)
        return self


def _check_placement(content: Mapping[str, Any], source: str) -> None:
    """Slips for which "no such key" or "is missing" would not give the remedy."""
    tables = {name: field.annotation for name, field in Analysis.model_fields.items()}
    homes = {key: f"[{name}]" for name, table in tables.items() for key in getattr(table, "model_fields", ())}
    homes |= dict.fromkeys(("extends", "luminosity"), "the top, before any table")
    for path in flattened(content):
        *parents, key = path.split(".")
        table = tables.get(parents[0]) if len(parents) == 1 else None if parents else Analysis
        if key in homes and key not in getattr(table, "model_fields", [key]) and path != "extends":
            raise InputError(f"{source}: {path}: no such key here. It belongs in {homes[key]}.")
    if "chain" not in content and content.keys() <= tables.keys():
        raise InputError(f'{source}: chain: is missing. Add it, or begin with a line such as extends = "gluino".')
    fits = content["fits"] if isinstance(content.get("fits"), Mapping) else {}
    whole = [name for name, fit in fits.items() if not isinstance(fit, Mapping) or "peaks" in fit]
    if whole and (partial := fits.keys() - whole):
        raise InputError(f"{source}: fits.{min(partial)}: a new fit needs peaks. {suggestion(min(partial), whole)}")


def _check_names(analysis: Analysis) -> None:
    named: dict[str, Iterable[str]] = {
        "fits": analysis.fits,
        "regions": analysis.regions,
        "systematics.weights": analysis.systematics.weights,
        "systematics.shifts": analysis.systematics.shifts,
    }
    for key, table in named.items():
        for name in table:
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
                raise ValueError(f"{key}.{name}: use a name made of letters, digits, _ and -.")
    if taken := analysis.systematics.weights.keys() & Systematics.model_fields.keys():
        raise ValueError(f"systematics.weights.{min(taken)}: that name belongs to another source. Rename it.")


def _check_hook_is_there(analysis: Analysis) -> None:
    if analysis.input.prepare:
        return
    if analysis.systematics.shifts:
        raise ValueError("systematics.shifts: they are made by a hook. Set input.prepare, or use jet_scale instead.")
    if unknown := analysis.controls.keys() - (known := analysis._control_variables()):
        hint = suggestion(min(unknown), known)
        raise ValueError(f"controls.{min(unknown)}: no cut uses this variable, and there is no hook to give it. {hint}")


def _read(name: str, folder: Path, seen: tuple[Path, ...]) -> dict[str, Any]:
    presets = {path.stem: path for path in PRESETS.glob("[!_]*.toml")}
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
    return dict(_merged(_read(parent, path.parent, (*seen, path.resolve())), content))


def _located(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    if not isinstance(given := content.get("input"), Mapping):
        return content
    return content | {"input": {**given, **{key: beside(folder, given[key]) for key in FILE_KEYS if key in given}}}


class _OneKey(dict[str, Any]):
    """A table that stands for one part of a dotted key, and so changes nothing else."""


def _changes(overrides: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for key, value in overrides.items():
        for part in reversed(key.split(".")):
            value = _OneKey({part.strip(): value})
        yield value


def _merged(base: Any, changes: Any, key: str = "") -> Any:
    """Tables merge key by key; anything else is replaced."""
    if key in MULTIPLICITIES and isinstance(changes, Mapping):
        base = _inherited_bounds(base, changes)
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{name: _merged(base.get(name), value, name) for name, value in changes.items()}}


def _inherited_bounds(base: Any, changes: Mapping[str, Any]) -> Any:
    """A range means what it says: { min = 4 } has no upper bound. Only a change to one bound keeps the other."""
    if not isinstance(changes, _OneKey) and changes.get("max") is not False:
        return None
    bounds = {"min": base, "max": base} if type(base) is int else base
    is_exact = isinstance(bounds, Mapping) and bounds.get("min", 0) == bounds.get("max")
    return None if is_exact and "min" in changes else bounds


def _completed(content: dict[str, Any]) -> dict[str, Any]:
    """Drop what was switched off, and give each region the cuts and tagging that it did not change."""
    for *parents, key in _NAMED_TABLES:
        holder = content.get(parents[0]) if parents else content
        if isinstance(holder, dict) and isinstance(holder.get(key), Mapping):
            holder[key] = {name: entry for name, entry in holder[key].items() if entry is not False}
    if isinstance(content.get("regions"), dict):
        inherited = {table: content.get(table, {}) for table in Region.model_fields}
        content["regions"] = {name: _merged(inherited, region) for name, region in content["regions"].items()}
    return content


def parse_override(text: str) -> tuple[str, Any]:
    """`key=value` as given to --set. The value is TOML, or else a bare word."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as key=value, for example --set cuts.met=200.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()
