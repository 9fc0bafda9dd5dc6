"""The public function `export`, which writes a result in the forms in which it is published."""

from pathlib import Path

from energypeak._config.arguments import PATH, check_types, instance_of
from energypeak._errors import InputError
from energypeak._io.outputs import replacing_outputs
from energypeak._io.storage import PathLike
from energypeak._results.hepdata import as_hepdata
from energypeak._results.latex import as_latex
from energypeak._results.result import Result


def export(result: Result | PathLike, out: PathLike) -> list[Path]:
    """Write a result as LaTeX, and as a submission to HEPData.

    Args:
        result: What `fit` or `measure` returns, or the `result.json` that it wrote.
        out: A folder, in which to write `result.tex` and `hepdata.zip`. Energies and masses in both are in GeV.

    Returns:
        The paths of the two files.

    Raises:
        InputError: The result is not valid, or cannot be read; or the folder cannot be written.
    """
    check_types(result=(result, PATH | instance_of(Result)), out=(out, PATH))
    source: PathLike = "This result"
    if not isinstance(result, Result):
        source = result
        result = Result.load(source)
    if not result.valid:
        raise InputError(f"{source}: the fit is not valid, so it has nothing to publish. Mend what its warnings name.")
    files = {"result.tex": as_latex(result).encode(), "hepdata.zip": as_hepdata(result)}
    with replacing_outputs(Path(out), "export") as folder:
        for name, content in files.items():
            (folder / name).write_bytes(content)
    return [Path(out, name) for name in files]
