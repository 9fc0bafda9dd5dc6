"""An analysis: every physics choice, from a preset or a TOML file."""

import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from energypeak._config.arguments import NONE, PATH, Kind, check_types, instance_of
from energypeak._config.chain import SPECTRUM_OF, Chain, Visible
from energypeak._config.fits import Edge, FitSettings, at_collider, check_edge, check_fits
from energypeak._config.hypothesis import Hypothesis
from energypeak._config.inheritance import completed, overridden, read_settings
from energypeak._config.needs import Needs, needs_of
from energypeak._config.presentation import Blind, Figures
from energypeak._config.reading import Input
from energypeak._config.selection import Binning, Control, Cuts, Objects, Region, Tagging
from energypeak._config.truth import Truth
from energypeak._config.uncertainties import Background, Systematics, check_background
from energypeak._config.validation import Positive, Table, as_input_error, flattened, validated
from energypeak._config.visible import ObjectCuts, VisibleTables, check_visible, defined_kinds, object_cuts
from energypeak._errors import InputError, suggestion
from energypeak._io.display import Displayed, Section
from energypeak._io.storage import PathLike

PRESETS = Path(__file__).parent.parent / "presets"
_SOURCE = Kind("a preset's name or the path of a TOML file", PATH.accepts)
_OVERRIDES = Kind(
    'a dict such as {"cuts.met": 200}',
    lambda value: isinstance(value, Mapping) and all(isinstance(key, str) for key in value),
)


class Analysis(Displayed, Table):
    """An analysis holds every physics choice of a measurement. It is validated, and cannot be changed.

    `Analysis.load` reads one from a preset or a TOML file. Or give the tables of such a file as keywords, with
    energies and masses in GeV:

    >>> analysis = Analysis(
    ...     chain={"particles": ["neutralino", "gravitino"], "visible": ["photon"], "known": {"gravitino": 0}},
    ...     fits={"main": {"peaks": ["neutralino"]}},
    ... )
    >>> analysis.chain.visible
    ('photon',)

    Raises:
        InputError: A key or a value is wrong. The message names it, and the remedy.
    """

    luminosity: Positive | None = None
    chain: Chain
    input: Input = Input()
    objects: Objects = Objects()
    visible: VisibleTables = {}
    tagging: Tagging = Tagging()
    cuts: Cuts = Cuts()
    regions: dict[str, Region] = {}
    binning: Binning = Binning()
    controls: dict[str, Control] = {}
    fits: dict[str, FitSettings]
    fitter: Literal["zfit", "batched"] = "zfit"
    edge: Edge = Edge()
    background: Background = Background()
    systematics: Systematics = Systematics()
    hypothesis: Hypothesis = Hypothesis()
    truth: Truth = Truth()
    figures: Figures = Figures()
    blind: Blind | None = None

    def __init__(self, /, **settings: Any) -> None:
        with as_input_error("Analysis"):
            super().__init__(**settings)

    # Without this mark pydantic would call the constructor whenever it validates, and wrap its InputError again.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def load(cls, source: "PathLike | Analysis", *, overrides: Mapping[str, Any] | None = None) -> "Analysis":
        """Read a preset or a TOML file, and apply overrides.

        Args:
            source: A preset's name, the path of a TOML file, or another analysis.
            overrides: New values by their dotted keys.

        Raises:
            InputError: The file cannot be read, or a key or a value is wrong.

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
            content, folder = read_settings(name, PRESETS), Path(name).expanduser().parent
        name = f"{name} with overrides" if overrides else name
        content = completed(overridden(content, overrides or {}, folder))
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
        if kinds := defined_kinds(self.chain, self.visible):
            chosen["visible"] = {name: kind.model_dump(mode="json") for name, kind in kinds.items()}
        return chosen | {"chain": {"visible": list(self.chain.emitted), "parents": self.chain.parents}}

    def _filling(self) -> dict[str, Any]:
        """Everything that decides what is filled: the selection, and its regions, bins and variations."""
        filled = self.model_dump(mode="json", include={"luminosity", "regions", "binning", "controls"})
        varied = self.systematics.model_dump(mode="json", exclude={"groups", "window", "background", "acceptance"})
        return self._selection() | filled | {"systematics": varied}

    def _needs(self) -> Needs:
        """The parts of an event that this analysis uses."""
        regions = [Region(cuts=self.cuts, tagging=self.tagging), *self.regions.values()]
        return needs_of(self.chain, self.visible, self.objects, regions, self.systematics, self.controls)

    def _object_cuts(self, kind: Visible) -> ObjectCuts:
        """The least pT and the greatest |η| at which a visible particle of this kind is seen."""
        return object_cuts(kind, self.objects, defined_kinds(self.chain, self.visible))

    def _for_dataset(self, metadata: Mapping[str, Any]) -> Self:
        """An alternative sample is itself a variation, so its files need no branches for the varied weights."""
        if not metadata.get("variation_of"):
            return self
        return self.model_copy(update={"systematics": self.systematics.model_copy(update={"weights": {}})})

    def _fewest(self, kind: Visible) -> int:
        """How many particles of this kind the cuts ask for at least."""
        counts = {"bjet": self.cuts.bjets, "jet": self.cuts.light_jets, "lepton": self.cuts.leptons}
        counts |= {name: table.count for name, table in self.visible.items()}
        count = counts.get(kind)
        return count.min if count else 0

    def _without_thresholds(self, kind: Visible) -> Self:
        """The same analysis, which sees this kind at any pT and η."""
        if kind in SPECTRUM_OF:
            prefix = "lepton" if kind == "lepton" else "jet"
            objects = self.objects.model_copy(update={f"{prefix}_pt": 0.0, f"{prefix}_eta": math.inf})
            return self.model_copy(update={"objects": objects})
        table = defined_kinds(self.chain, self.visible)[kind].model_copy(update={"pt": 0.0, "eta": math.inf})
        return self.model_copy(update={"visible": {**self.visible, kind: table}})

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
        return [*self._needs().control_variables, *(name for name in wanted if wanted[name])]

    def _sections(self) -> list[Section]:
        settings = flattened(self.model_dump(mode="json", exclude_none=True))
        return [Section("Settings", ("key", "value"), [(key, str(value)) for key, value in settings.items()])]

    @field_validator("fits")
    @classmethod
    def _for_the_chain(cls, fits: dict[str, FitSettings], info: ValidationInfo) -> dict[str, FitSettings]:
        chain = info.data.get("chain")
        return at_collider(fits) if chain and chain.collision_energy else fits

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_names(self)
        check_visible(self.chain, self.visible, has_hook=self.input.prepare is not None)
        _check_hook_is_there(self)
        check_fits(self.chain, self.fits)
        check_edge(self.chain, self.fits, self.edge)
        check_background(self.background, self.regions)
        if self.blind and self.chain.collision_energy and not all(fit.window for fit in self.fits.values()):
            raise ValueError("blind: at a lepton collider an automatic window would show the masses. Set the window.")
        return self


def _check_placement(content: Mapping[str, Any], source: str) -> None:
    """Slips for which "no such key" or "is missing" would not give the remedy."""
    tables = {name: field.annotation for name, field in Analysis.model_fields.items()}
    homes = {key: f"[{name}]" for name, table in tables.items() for key in getattr(table, "model_fields", ())}
    homes |= dict.fromkeys(("extends", "luminosity", "fitter"), "the top, before any table")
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


def parse_override(text: str) -> tuple[str, Any]:
    """`key=value` as given to --set. The value is TOML, or else a bare word."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as key=value, for example --set cuts.met=200.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()
