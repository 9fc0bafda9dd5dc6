"""[background] and [systematics]."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from energypeak._config.validation import Name, NonNegative, Positive, Table
from energypeak._errors import suggestion


class Background(Table):
    shape: Literal["exp_sqrt", "template"] = "exp_sqrt"
    mode: Literal["fixed", "constrained", "free", "none"] = "fixed"
    uncertainty: NonNegative = 0.0
    control: Name | None = None
    abcd: tuple[Name, Name, Name] | None = None


class Systematics(Table):
    jet_scale: Annotated[Positive, Field(lt=1)] | None = None
    jet_resolution: Annotated[Positive, Field(lt=1)] | None = None
    weights: dict[str, Annotated[tuple[Name, ...], Field(min_length=1, max_length=2)]] = {}
    window: Annotated[Positive, Field(lt=0.5)] | None = None
    background: bool = False
    acceptance: bool = False


def check_background(background: Background, regions: Collection[str]) -> None:
    for key, names in (("control", [background.control]), ("abcd", background.abcd or ())):
        for name in filter(None, names):
            if name not in regions:
                raise ValueError(f"background.{key}: there is no [regions.{name}]. {suggestion(name, regions)}")
    if background.abcd and (len(set(background.abcd)) < 3 or not background.control):
        raise ValueError("background.abcd: give three different regions, and background.control for the shape.")
