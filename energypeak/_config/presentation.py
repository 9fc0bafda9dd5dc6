"""[figures] and [blind]: how a result is shown. Neither changes what is filled or fitted."""

import importlib
from collections.abc import Mapping
from typing import Any

from pydantic import SecretStr, field_validator, model_validator

from energypeak._config.validation import Name, Positive, Table
from energypeak._errors import suggestion


class Figures(Table):
    experiment: Name | None = None
    status: Name | None = None
    energy: Positive | None = None  # of the collisions, in TeV
    style: Name | None = None
    labels: dict[str, Name] = {}

    @field_validator("style")
    @classmethod
    def _known_style(cls, style: str | None) -> str | None:
        if style is not None:  # mplhep is slow to load, so only for those who ask
            offered = vars(importlib.import_module("mplhep").style)
            styles = [name for name, value in offered.items() if isinstance(value, dict) and name[0] != "_"]
            if style not in styles:
                raise ValueError(f"mplhep has no such style. {suggestion(style, styles)}")
        return style


class Blind(Table):
    """The secret is written as stars wherever the settings are stored or printed."""

    secret: SecretStr
    size: Positive

    @model_validator(mode="before")
    @classmethod
    def _without_echo(cls, given: Any) -> Any:
        """A message about one value quotes it, so the secret is checked here, as a part of its table."""
        if not isinstance(given, Mapping):
            return {}
        secret = given.get("secret", "absent")
        if not isinstance(secret, str | SecretStr) or not secret:
            raise ValueError('secret should be some text in quotes, as in secret = "any phrase".')
        return given
