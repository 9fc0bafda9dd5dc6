"""What a fileset says about each dataset, and whether its datasets agree with each other."""

import difflib
import itertools
import math
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Protocol, Self, TypeAlias

from pydantic import ConfigDict, Field, model_validator

from energypeak._config import foreign_keys
from energypeak._config.validation import NonNegative, Positive, Table
from energypeak._errors import InputError, suggestion

Role: TypeAlias = Literal["signal", "background", "data"]
Label = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]


class Metadata(Table):
    """The keys that we read. A fileset may carry others, for other tools or for the hook."""

    model_config = ConfigDict(extra="allow")

    role: Role | None = None
    xsec: Positive | None = None
    xsec_fb: Positive | None = None
    sum_of_weights: Positive | None = None
    luminosity: Positive | None = None
    process: Label | None = None
    variation_of: Label | None = None
    masses: tuple[NonNegative, ...] | None = None
    variations: str | None = None

    @property
    def others(self) -> dict[str, Any]:
        return self.model_extra or {}

    @property
    def cross_section_fb(self) -> float | None:
        return next(iter(self._cross_sections_fb().values()), None)

    @property
    def presumed_role(self) -> Role | None:
        """Without a role, what only simulation has still rules out collision data, whatever the files look like."""
        denied = any(not is_data for _, is_data in foreign_keys.said_to_be_data(self.others))
        simulated = denied or self.cross_section_fb or self.sum_of_weights or self.masses or self.variation_of
        return self.role or ("signal" if simulated else None)

    def _cross_sections_fb(self) -> dict[str, float]:
        stated = {"xsec": (self.xsec, "pb"), "xsec_fb": (self.xsec_fb, "fb")}
        stated |= {key: (value, foreign_keys.unit_of_cross_section(key) or "") for key, value in self.others.items()}
        return {
            key: _positive(key, value) * foreign_keys.FB_PER_UNIT[unit]
            for key, (value, unit) in stated.items()
            if unit and value is not None
        }

    def _meant_by(self, key: str) -> str | None:
        """Our key that this one misspells, or whose missing value it holds under another tool's name."""
        one_mass = key.lower() == "mass" and not isinstance(self.others[key], list | tuple)
        if key == "variation" or one_mass or foreign_keys.unit_of_cross_section(key):
            return None
        cutoff = 0.9 if foreign_keys.is_descriptive(key) or key.lower().startswith("process") else 0.75
        near = difflib.get_close_matches(key.strip().lower(), list(type(self).model_fields), n=1, cutoff=cutoff)
        if near and getattr(self, near[0]) is None:
            return near[0]
        missing = {"xsec": not self.cross_section_fb, "sum_of_weights": not self.sum_of_weights}
        meant = foreign_keys.our_name_for(key)
        return meant if meant and missing.get(meant) else None

    @model_validator(mode="before")
    @classmethod
    def _read_from_other_tools(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        read = {str(key): value for key, value in given.items()}
        for key, is_data in foreign_keys.said_to_be_data(read.copy()):
            if is_data and read.get("role") is None:
                read["role"] = "data"
            elif is_data and read["role"] in ("signal", "background"):
                raise ValueError(f"'{key}' says that this is collision data, and its role says not. Correct one.")
        if isinstance(process := read.get("process"), str):  # what looks like one name must not make two processes
            read["process"] = " ".join(unicodedata.normalize("NFC", process).replace("\0", " ").split()) or None
        if read.get("role") is None and str(read.get("process")).lower() == "data":
            read["role"] = "data"
        if foreign_keys.alternative_named(read) and not read.get("variation_of"):
            read["variation_of"] = read.get("process")
        return read

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in self.others:
            if meant := self._meant_by(key):
                raise ValueError(f"'{key}' would be ignored. Did you mean '{meant}'? If not, rename it.")
        if len(stated := list(self._cross_sections_fb())) > 1:
            raise ValueError(f"has both {stated[0]} and {stated[1]}. Keep one.")
        if (name := foreign_keys.alternative_named(self.others)) and not self.variation_of:
            raise ValueError(f"its variation is '{name}'. Name its nominal sample as variation_of, or remove the key.")
        if any(heavy <= light for heavy, light in itertools.pairwise(self.masses or ())):
            raise ValueError("list the masses heaviest first.")
        return self


def _positive(key: str, value: Any) -> float:
    try:
        if not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{key} should be a positive number (it is {value!r:.80}).")


class _Related(Protocol):
    @property
    def process(self) -> str | None: ...
    @property
    def variation_of(self) -> str | None: ...


def nominal_datasets(metadata: Mapping[str, _Related], name: str) -> list[str]:
    """The datasets for which an alternative sample stands in: the one that it names, or all of that process."""
    target = metadata[name].variation_of
    nominal = {key: given for key, given in metadata.items() if not given.variation_of}
    return [key for key, given in nominal.items() if target and target in (key, given.process)]


def completed(metadata: Mapping[str, Metadata]) -> dict[str, Metadata]:
    """A role or masses given once hold for the whole process, and the role for its alternative samples too."""
    processes: dict[str, list[str]] = {}
    for name, given in metadata.items():
        if not given.variation_of:
            processes.setdefault(given.process or name, []).append(name)
    result = dict(metadata)
    for process, names in processes.items():
        relation = f"are added as the process '{process}'"
        shared = {key: _shared(metadata, names, key, relation) for key in ("role", "masses")}
        result |= {name: metadata[name].model_copy(update=shared) for name in names}
    for name, given in metadata.items():
        if not given.variation_of:
            continue
        if not (nominal := nominal_datasets(metadata, name)):
            hint = suggestion(given.variation_of, {*processes, *itertools.chain(*processes.values())})
            raise InputError(
                f"{name}.metadata.variation_of: there is no nominal dataset or process '{given.variation_of}'. {hint}"
            )
        role = _shared(result, [*nominal, name], "role", "are a sample and its alternative")
        if role == "data":
            raise InputError(f"{name}.metadata.variation_of: collision data has no alternative samples. Remove it.")
        result[name] = given.model_copy(update={"role": role})
    return result


def _shared(metadata: Mapping[str, Metadata], names: list[str], key: str, relation: str) -> Any:
    stated = {value: name for name in names if (value := getattr(metadata[name], key)) is not None}
    if len(stated) > 1:
        first, second, *_ = stated.values()
        raise InputError(
            f"'{first}' and '{second}' {relation}, but differ in their {key}. Make them agree, give each a process "
            "of its own, or mark an alternative sample with variation_of."
        )
    return next(iter(stated), None)


def role_warnings(metadata: Mapping[str, Metadata], roles: Mapping[str, Role]) -> list[str]:
    """A background that was left without a role would silently drop out of the fit."""
    processes = {given.process or name for name, given in metadata.items() if not given.variation_of}
    return [
        f'{name}: it has no role, so it is taken as a signal. If it is a background, give it the role "background".'
        for name, given in metadata.items()
        if len(processes) > 1 and roles[name] == "signal" and not (given.role or given.masses or given.variation_of)
    ]


def without_effect(metadata: Metadata, role: Role, *, scaled: bool, has_hook: bool) -> Iterator[str]:
    """Warnings about a dataset of events. `scaled` says whether a cross-section was found for it."""
    if role == "data":
        reason = "collision data is not scaled"
        idle = [*metadata._cross_sections_fb(), *(["sum_of_weights"] if metadata.sum_of_weights else [])]
    else:
        reason = "it has no cross-section, so it keeps its own weights"
        idle = [key for key in ("sum_of_weights", "luminosity") if getattr(metadata, key) and not scaled]
    if idle:
        yield f"its {' and '.join(idle)} cannot take effect: {reason}."
    if role == "background" and metadata.masses:
        yield 'its masses are not used, since it is a background. If it is a signal, give it the role "signal".'
    if factors := foreign_keys.unapplied_factors(metadata.others, any_number=not has_hook):
        names = ", ".join(f"'{key}'" for key in factors)
        yield (
            f"energypeak does not apply {names} in its metadata. Multiply any k-factor, efficiency or branching "
            "fraction into xsec, and give a luminosity as luminosity, in 1/fb."
        )
