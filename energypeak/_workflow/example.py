"""Copying the shipped samples for a user to start from."""

from pathlib import Path

from energypeak._errors import InputError
from energypeak._io.storage import PathLike, atomic, output_directory

SAMPLES = Path(__file__).parent.parent / "samples"
CMS_EXAMPLE = SAMPLES.with_name("cms_example")
ATLAS_EXAMPLE = SAMPLES.with_name("atlas_example")


def copy_example(out: PathLike, *, cms: bool = False, atlas: bool = False) -> list[Path]:
    """Copy the small samples, or else one experiment's example. No file with other content is overwritten."""
    if cms and atlas:
        raise InputError("--cms and --atlas: their files have the same names. Copy each to a folder of its own.")
    directory = output_directory(out)
    folder = CMS_EXAMPLE if cms else ATLAS_EXAMPLE if atlas else SAMPLES
    contents = {directory / path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.is_file()}
    for target, content in contents.items():
        if target.exists() and (not target.is_file() or target.read_bytes() != content):
            raise InputError(f"{target}: already exists, and is not overwritten. Move it, or choose another folder.")
    for target, content in contents.items():
        with atomic(target) as scratch:
            scratch.write_bytes(content)
    return list(contents)
