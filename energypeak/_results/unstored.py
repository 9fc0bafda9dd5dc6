"""A live object that a document hands over, but that is no part of what it stores, compares or copies."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Unstored:
    thing: Any = field(default=None, compare=False)

    def __reduce__(self) -> tuple[type["Unstored"], tuple[()]]:
        return Unstored, ()
