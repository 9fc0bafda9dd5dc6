"""URLs, whose passwords and tokens go to the server and nowhere else."""

import re
from typing import Any, Self
from urllib.parse import unquote

_HIDDEN = "***"
# A name with a password, in which people leave @, / and even ? unescaped; or a name alone, which may be a token.
_LOGIN = re.compile(r"(?<=://)([^/:?\[\s]*:(?!\d+[/?])(?:[^\s?]*|\S*?)|[^/?\s]*)@")
_URL_WITH_QUERY = re.compile(r"(://[^\s?]*\?)(?!\*\*\*[^&%\w])[^\s'\"]+")


def is_url(path: str) -> bool:
    return "://" in path


class Url(str):
    """As text, a URL without its login and its query, so it can be printed and stored. `address` is the whole."""

    address: str

    def __new__(cls, address: str, shown: str | None = None) -> Self:
        if isinstance(address, Url):
            address, shown = address.address, shown or address
        place, mark, _ = _LOGIN.sub(f"{_HIDDEN}@", address).partition("?")
        url = super().__new__(cls, shown or (place + mark + _HIDDEN * bool(mark)))
        url.address = address
        return url

    def __reduce__(self) -> tuple[Any, ...]:
        return Url, (self.address, self[:])

    def __str__(self) -> str:
        return self

    def hide_in(self, text: str) -> str:
        """A library's message, which may quote this URL or only a part of it."""
        query, logins = self.address.partition("?")[2], _LOGIN.findall(self.address)
        parts = [query, *logins, *(login.partition(":")[2] for login in logins)]
        values = (pair.split("=", 1)[-1] for pair in query.split("&"))
        parts += [word for value in values for word in re.split(r"%20|\s", value) if len(word) > 3]
        for secret in sorted(filter(None, {*parts, *map(unquote, parts)}), key=len, reverse=True):
            text = text.replace(secret, _HIDDEN)
        return without_secrets(text)


def shown(path: str) -> str:
    """A path as it is, and a URL as a `Url`."""
    return Url(path) if is_url(path) else path


def address_of(path: str) -> str:
    """What to open. Hand it to the library that opens it, and never to a message."""
    return path.address if isinstance(path, Url) else path


def without_secrets(text: str) -> str:
    """Any text, with the login and the query of each URL in it hidden."""
    return _URL_WITH_QUERY.sub(rf"\1{_HIDDEN}", _LOGIN.sub(f"{_HIDDEN}@", text))
