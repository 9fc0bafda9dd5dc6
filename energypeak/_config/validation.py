"""Validated, immutable tables of settings, and errors that give the path to the bad entry."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from energypeak._errors import InputError, suggestion


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_refuse_booleans)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Name = Annotated[str, Field(min_length=1)]
Count = Annotated[int, BeforeValidator(_refuse_booleans), Field(ge=0)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or cls.model_config.get("extra") != "forbid":
            return given
        for key in given:
            if key not in cls.model_fields:
                hint = suggestion(str(key), cls.model_fields)
                raise PydanticCustomError("unknown_key", "no such key. {hint}", {"key": key, "hint": hint})
        # TOML has no null, so `false` stands for it: that is how a file switches off what it inherits.
        defaults = {key: cls.model_fields[key].default for key in given}
        return {
            key: defaults[key] if value is False and defaults[key] in (None, (), {}) else value
            for key, value in given.items()
        }


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], content: Any, source: str, prefix: tuple[str, ...] = ()) -> Model:
    with as_input_error(source, prefix):
        return model.model_validate(content)


@contextmanager
def as_input_error(source: str, prefix: tuple[str, ...] = ()) -> Iterator[None]:
    """Turn pydantic's list of errors into one message, which names the source and the path to the first bad entry."""
    try:
        yield
    except ValidationError as errors:
        error = errors.errors()[0]
        location = [*prefix, *error["loc"]]
        if error["type"] == "unknown_key":
            location.append(error["ctx"]["key"])
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
        raise InputError(": ".join(filter(None, (source, path, _message_of(error))))) from None


def _message_of(error: ErrorDetails) -> str:
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        return "is missing. Add it."
    if error["type"] == "tuple_type":
        return f'should be a list in square brackets, as in [80, 650] or ["Muon"] (it is {error["input"]!r:.80}).'
    if isinstance(error["input"], Mapping):
        return message
    return f"{message.rstrip('.').replace('Input should', 'should')} (it is {error['input']!r:.80})."


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as {"a.b.c": value}."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str:
    """The keys in which stored settings differ from ours, in words; empty if there are none."""
    here, there = flattened(ours), flattened(theirs)

    def shown(value: Any) -> str:
        return "not set" if value is None else str(list(value) if isinstance(value, tuple) else value)

    return "; ".join(
        f"{key} was {shown(there.get(key))} and is now {shown(here.get(key))}"
        for key in sorted(here.keys() | there.keys())
        if here.get(key) != there.get(key)
    )
