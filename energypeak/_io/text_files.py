"""Reading the TOML and JSON that people write, however their editor saved it."""

import codecs
import gzip
import json
import re
import tomllib
import zlib
from pathlib import Path
from typing import Any

from energypeak._errors import InputError
from energypeak._io.urls import Url

MAX_ANALYSIS_BYTES = 1_000_000
MAX_JSON_BYTES = 100_000_000
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int) -> str:
    try:
        with path.open("rb") as stream:
            zipped = stream.peek(2).startswith(b"\x1f\x8b")
            raw = (gzip.GzipFile(fileobj=stream) if zipped else stream).read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is a damaged gzip file. Fetch or write it again.") from error
    except OSError as error:
        if re.match(r"[a-z0-9]{2,}:/", str(path)):  # a URL, of which a Path keeps one slash
            url = Url(str(path).replace(":/", "://", 1))
            raise InputError(f"{url}: this must be a local file. Download it first.") from None
        remedy = "Name the file in it." if isinstance(error, IsADirectoryError) else "Check the path."
        raise InputError(f"{path}: cannot be read ({error.strerror}). {remedy}") from error
    if raw.startswith(b"root\0"):
        raise InputError(f"{path}: is a ROOT file, where a text file is expected. Check the order of the arguments.")
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB. Is this the right file?")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from error
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Is this the right file?")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Both formats begin with an ASCII character, so a zero byte beside it means unmarked UTF-16.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8")


def _remedy(text: str, error: ValueError) -> str:
    """For what pasting from a page or a chat leaves in a file, and its parser does not name."""
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if line.lstrip().startswith("```"):
        return "Remove the lines of backticks around it."
    if "\N{NO-BREAK SPACE}" in line:
        return "That line has a no-break space: type an ordinary one in its place."
    if re.search("[“”‘’]", line):
        return "That line has curly quotes: use straight ones."
    return "Correct that line."


def _json_remedy(text: str, error: json.JSONDecodeError) -> str:
    before = text[: error.pos].rstrip()
    after = text[error.pos :]
    if before.endswith(",") and after.startswith(("}", "]")):
        line = before.count("\n") + 1
        return f"Remove the comma after the last entry, on line {line}."
    if after.startswith(("#", "//", "/*")):
        return "JSON has no comments: remove that one."
    return _remedy(text, error)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_ANALYSIS_BYTES)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if text.lstrip().startswith("{"):
            raise InputError(
                f"{path}: looks like JSON, and an analysis is TOML. Check the order of the arguments."
            ) from error
        repeated = any(word in str(error) for word in ("overwrite", "twice", "Duplicate", "redefine"))
        remedy = "That is a duplicate key or table: keep one." if repeated else _remedy(text, error)
        raise InputError(f"{path}: not valid TOML: {error}. {remedy}") from error
    except RecursionError as error:
        raise InputError(f"{path}: nested too deeply. Is this the right file?") from error


def read_json(path: Path) -> Any:
    def without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(f"{path}: duplicate key '{key}': it is listed twice. Keep one.")
            table[key] = value
        return table

    text = read_text(path, MAX_JSON_BYTES)
    try:
        return json.loads(text, object_pairs_hook=without_duplicates)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON: {error}. {_json_remedy(text, error)}") from error
    except RecursionError as error:
        raise InputError(f"{path}: nested too deeply. Is this the right file?") from error
