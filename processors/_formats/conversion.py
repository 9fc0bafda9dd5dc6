"""Text formats are converted once into cached trees, and then read like any other."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from energypeak._io.event_tree import NEUTRINOS, event_tree
from energypeak._io.faults import reading
from energypeak._io.remote import open_bytes
from energypeak._io.storage import cache_directory, digest
from energypeak.processors._formats.format import TextFormat
from energypeak.processors._formats.streams import unpacked

HEADER_KEY = "conversion"


def converted(format: TextFormat, path: str, unseen: Sequence[int]) -> Path:
    """The tree for a file. It is found by the file's content, so a changed file is converted again."""
    with reading(path), open_bytes(path) as stream:
        content = hashlib.file_digest(stream, "sha256").hexdigest()
    hidden = NEUTRINOS | {abs(code) for code in unseen}
    target = cache_directory("converted") / f"{digest(content, sorted(hidden), format, format.version)}.root"
    if not target.exists():
        with reading(path), unpacked(path) as stream:
            text = hashlib.file_digest(stream, "sha256").hexdigest()  # the same for a file and its compressed copy
        with event_tree(target, mark=format.mark) as tree:
            statement = format.convert(path, hidden, tree)
            tree.file[HEADER_KEY] = json.dumps({"statement": asdict(statement), "text": text})
    return target
