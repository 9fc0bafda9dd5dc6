"""Copying the shipped samples for a user to start from."""

from pathlib import Path

from energypeak._errors import InputError
from energypeak._io.storage import PathLike, atomic, output_directory

SAMPLES = Path(__file__).parent.parent / "samples"
CMS_EXAMPLE = SAMPLES.with_name("cms_example")


def copy_example(out: PathLike, *, cms: bool = False) -> list[Path]:
    directory = output_directory(out)
    folder = CMS_EXAMPLE if cms else SAMPLES
    contents = {directory / path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.is_file()}
    for target, content in contents.items():
        if target.exists() and (not target.is_file() or target.read_bytes() != content):
            raise InputError(f"{target}: already exists, and is not overwritten. Move it, or choose another folder.")
    for target, content in contents.items():
        with atomic(target) as scratch:
            scratch.write_bytes(content)
    return list(contents)
