"""An output folder, and the record of what was written there. Nothing else in it is ever removed or overwritten."""

import base64
import hashlib
import itertools
import json
import logging
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from energypeak._errors import InputError
from energypeak._io.storage import output_directory, write_text

RECORD = ".energypeak-outputs.json"
SET_ASIDE = "earlier"

_log = logging.getLogger("energypeak")


@contextmanager
def replacing_outputs(directory: Path, step: str) -> Iterator[Path]:
    """Yield an empty folder to write in. If the block succeeds, its files replace those of the step's last run."""
    with _writing(directory), tempfile.TemporaryDirectory(dir=output_directory(directory), prefix=".") as scratch:
        yield Path(scratch)
        written = {path.name: _checksum(path) for path in Path(scratch).iterdir()}
        remove_outputs(directory, step)
        record = _record(directory)
        for name in written:
            if (path := directory / name).is_file() and _checksum(path) in _checksums(record, name, written[name]):
                path.unlink()
        _set_aside([directory / name for name in sorted(written) if (directory / name).exists()])
        _save(directory, record | {step: written})
        for name in written:
            Path(scratch, name).replace(directory / name)


def remove_outputs(directory: Path, *steps: str) -> None:
    """Remove what these steps wrote, unless it has been changed since."""
    with _writing(directory):
        record = _record(directory)
        if "fit" in steps and "fit" not in record:
            _set_aside(_unrecorded_fit(directory))
        theirs = {step: record.pop(step) for step in steps if step in record}
        for path in directory.iterdir():
            if (known := _checksums(theirs, path.name)) and path.is_file() and _checksum(path) in known:
                path.unlink()
        _save(directory, record)


@contextmanager
def _writing(directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{directory}: cannot be written ({error}). Check the path and the free space.") from error


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _checksums(record: dict[str, dict[str, str]], name: str, *others: str) -> set[str]:
    return {files[name] for files in record.values() if name in files} | set(others)


def _record(directory: Path) -> dict[str, dict[str, str]]:
    """By step, the checksum of each file. A damaged record vouches for nothing."""
    try:
        steps = json.loads((directory / RECORD).read_bytes())
        return {step: {name: str(checksum) for name, checksum in files.items()} for step, files in steps.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _save(directory: Path, record: dict[str, dict[str, str]]) -> None:
    if kept := {step: files for step, files in record.items() if files}:
        write_text(directory / RECORD, json.dumps(kept, indent=1) + "\n")
    else:
        (directory / RECORD).unlink(missing_ok=True)


def _unrecorded_fit(directory: Path) -> list[Path]:
    """A fit's outputs in a folder with no record: its result, its report, and the figures that the report holds."""
    result, report = directory / "result.json", directory / "report.html"
    found = [result] if result.is_file() and re.search(rb'"energypeak":\s*"', result.read_bytes()) else []
    page = report.read_bytes() if report.is_file() else b""
    if b"<title>Masses from energy peaks" in page:
        shown = [path for path in sorted(directory.glob("*.png")) if base64.b64encode(path.read_bytes()) + b'"' in page]
        found += [report, *shown, *filter(Path.is_file, (path.with_suffix(".pdf") for path in shown))]
    return found


def _set_aside(paths: list[Path]) -> None:
    if not paths:
        return
    names = itertools.chain([SET_ASIDE], (f"{SET_ASIDE}-{number}" for number in itertools.count(2)))
    folder = next(folder for name in names if not (folder := paths[0].parent / name).exists())
    folder.mkdir()
    for path in paths:
        path.replace(folder / path.name)
    _log.warning("Moved to %s, to make way for this run: %s.", folder, ", ".join(path.name for path in paths))
