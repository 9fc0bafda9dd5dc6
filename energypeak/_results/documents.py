"""The JSON files that we write: strict, versioned, and read back with a check of their format."""

import importlib.metadata
import platform
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

from energypeak._config.arguments import PATH, check_types
from energypeak._config.validation import validated
from energypeak._errors import InputError
from energypeak._io.display import Displayed
from energypeak._io.storage import PathLike, write_text
from energypeak._io.text_files import read_json
from energypeak._version import VERSION

FORMAT = 1


@cache
def _versions() -> dict[str, str]:
    libraries = ("awkward", "coffea", "hist", "numpy", "uproot", "zfit")
    ours = {"energypeak": VERSION, "python": platform.python_version()}
    return ours | {name: importlib.metadata.version(name) for name in libraries}


class Record(BaseModel):
    """A part of a document. It cannot be changed once it is made."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="null")


class Document(Displayed, Record):
    """The content of one JSON file. A result, a cutflow, a calibration and a study all have these fields.

    Attributes:
        format: The number of the file's format. Later releases open every earlier one.
        versions: The versions of energypeak, Python and the main libraries that made it.
        settings: The whole analysis, as nested dicts.
        inputs: The files that were given.
        warnings: Sentences to read before you use a number.
    """

    format: int = FORMAT
    versions: dict[str, str] = Field(default_factory=_versions)
    settings: dict[str, Any]
    inputs: list[str]
    warnings: list[str] = []

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the JSON file at `path`, which `save` or a command wrote, and return its content.

        Raises:
            InputError: The file cannot be read, holds something else, or is in the format of a later release.
        """
        check_types(path=(path, PATH))
        return cls._parse(read_json(Path(path)), str(path))

    @classmethod
    def _parse(cls, content: Any, source: str) -> Self:
        kind = cls.__name__.lower()
        if not isinstance(content, dict) or not isinstance(content.get("format"), int):
            raise InputError(f"{source}: this is not an energypeak {kind} file. Check the path.")
        if content["format"] > FORMAT:
            raise InputError(
                f"{source}: written in format {content['format']}, and energypeak {VERSION} "
                f"reads up to format {FORMAT}. Upgrade energypeak."
            )
        if missing := [key for key, field in cls.model_fields.items() if field.is_required() and key not in content]:
            raise InputError(
                f"{source}: not a whole {kind} file, since it has no '{missing[0]}'. Is this the right file?"
            )
        return validated(cls, content, f"{source}: not a whole {kind} file")

    def save(self, path: PathLike) -> None:
        """Write this to `path` as JSON, whole or not at all.

        Raises:
            InputError: The file cannot be written.
        """
        check_types(path=(path, PATH))
        write_text(Path(path), self.model_dump_json(indent=1) + "\n")
