"""A notice is a warning that a program can test for: a stable code, the values behind it, and its wording."""

import string
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from pydantic import PrivateAttr

from energypeak._results.documents import Record
from energypeak._results.names import fit_name, label, listed, quantity_name
from energypeak._results.unstored import Unstored

NoticeValue: TypeAlias = bool | int | float | str | list[str] | None
Settings: TypeAlias = Mapping[str, Any]  # an analysis, as a document stores it

_WITHHELD = "…"
_MOST_LISTED = 6


class Notice(Record):
    """One warning of a result, in a form that a program can test for.

    Attributes:
        code: The kind of notice, such as `"poor_fit"`. A code keeps its meaning in every release.
        values: The names and numbers behind it. Energies are in GeV. A blinded result has `None` for those that it
            withholds.
        text: The sentences that `warnings` holds for it. Their wording may change between releases.
    """

    code: str
    values: dict[str, NoticeValue] = {}
    text: str

    _blinded: Unstored = PrivateAttr(default_factory=Unstored)

    def _without_secrets(self) -> "Notice":
        """This notice as a blinded result shows it. One that has lost its kind, by being stored, keeps its code."""
        blinded: Notice | None = self._blinded.thing
        return blinded or Notice(code=self.code, text=f"The notice {self.code} is withheld.")


@dataclass(frozen=True)
class NoticeKind:
    """One kind of notice. Calling it, with the analysis's settings and the values, makes a notice.

    The `wording` is a format string over the values, and ends with what the user can do. Besides Python's formats it
    knows those that turn a key into a reader's words: `fit`, `Fit`, `label`, `labels`, `quantity` and `quantities`.
    Blinding withholds every value but such keys and those that are listed as `public`.
    """

    code: str
    wording: str
    public: tuple[str, ...] = ()

    def __call__(self, settings: Settings, **values: NoticeValue) -> Notice:
        shown = {*self.public, *self._keys()}
        harmless = {name: value if name in shown else None for name, value in values.items()}
        notice = self._worded(settings, values)
        notice._blinded = Unstored(self._worded(settings, harmless))
        return notice

    def _keys(self) -> list[str]:
        fields = string.Formatter().parse(self.wording)
        return [name for _, name, style, _ in fields if name and style in _NAMING]

    def _worded(self, settings: Settings, values: Mapping[str, NoticeValue]) -> Notice:
        text = _Wording(settings).format(self.wording, **values)
        return Notice(code=self.code, values=dict(values), text=text)


class _Wording(string.Formatter):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def format_field(self, value: Any, format_spec: str) -> str:
        if value is None:
            return _WITHHELD
        if format_spec in _NAMING:
            return _NAMING[format_spec](value, self._settings)
        return format(value, format_spec)


def _capitalised_fit(key: str, settings: Settings) -> str:
    name = fit_name(key, settings)
    return name[0].upper() + name[1:]


def _labels(keys: Sequence[str], settings: Settings) -> str:
    names = [label(key, settings) for key in keys[:_MOST_LISTED]]
    if len(keys) > _MOST_LISTED:
        names.append(f"{len(keys) - _MOST_LISTED} more")
    return listed(names)


def _quantities(keys: Sequence[str], settings: Settings) -> str:
    return ", ".join(quantity_name(key, settings) for key in keys)


_NAMING: dict[str, Callable[[Any, Settings], str]] = {
    "fit": fit_name,
    "Fit": _capitalised_fit,
    "label": label,
    "labels": _labels,
    "quantity": quantity_name,
    "quantities": _quantities,
}

# What `fill` had to say about the files. It knows nothing of a fit, so it is no secret.
ABOUT_INPUT = NoticeKind("input", "{remark}", public=("remark",))


def texts_of(notices: Sequence[Notice]) -> list[str]:
    return [notice.text for notice in notices]
