"""Each command as a call into the workflow. Imports wait until a command needs them."""

import gc
import io
import json
import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import energypeak
from energypeak._cli.arguments import parse
from energypeak._errors import InputError
from energypeak._io.urls import without_secrets

if TYPE_CHECKING:
    from energypeak._config.analysis import Analysis
    from energypeak._results.result import Result

BAD_INPUT, NOT_VALID, INTERRUPTED = 2, 3, 130
_PAGES = {
    "fill": ["compare.html"],
    "fit": ["report.html"],
    "peak": ["report.html"],
    "measure": ["report.html", "compare.html"],
}


@dataclass(frozen=True)
class _Outcome:
    text: str
    valid: bool

    def __str__(self) -> str:
        return self.text


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal without Greek must not cost a result
    args = parse(argv)
    try:
        outcome = _COMMANDS[args.command](args)
    except InputError as error:
        skippable = hasattr(error, "reason") and not getattr(args, "skip_bad_files", True)
        hint = " (--skip-bad-files leaves out that whole file.)" if skippable else ""
        print(f"energypeak: error: {without_secrets(str(error))}{hint}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(f"energypeak: interrupted.{' Add --resume to continue.' if 'resume' in args else ''}", file=sys.stderr)
        return INTERRUPTED
    try:
        print(outcome, *_where(args), sep="\n", flush=True)
    except BrokenPipeError:  # as with `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if argv is None:  # the process is ours, and at exit Python would spend seconds searching TensorFlow for garbage
        gc.freeze()
    return 0 if getattr(outcome, "valid", True) else NOT_VALID


def _where(args: Namespace) -> list[str]:
    if not getattr(args, "out", None):
        return []
    pages = [page for page in _PAGES.get(args.command, ()) if Path(args.out, page).exists()]
    return [f"\nOutputs are in {args.out}" + f"; open {' and '.join(pages)}" * bool(pages)]


def _analysis(args: Namespace) -> "Analysis":
    from energypeak._config.analysis import Analysis, parse_override

    overrides = dict(map(parse_override, args.set))
    if getattr(args, "edge", None) and args.command != "masses":
        overrides |= dict(zip(("edge.value", "edge.error"), args.edge, strict=True))
    return Analysis.load(args.analysis, overrides=overrides)


def _options(args: Namespace, *names: str) -> dict[str, Any]:
    """The default chunk size is the function's to choose."""
    options = {name: getattr(args, name) for name in ("out", *names)}
    return {name: value for name, value in options.items() if not (name == "chunk_size" and value is None)}


_FILL = ("executor", "workers", "scheduler", "chunk_size", "skip_bad_files", "resume")
_FIT = ("signal", "calibration")


def _fit(args: Namespace) -> object:
    from energypeak._workflow.zfit_process import zfit_beside

    analysis = _analysis(args)
    with zfit_beside(analysis):
        return _shown(energypeak.fit(args.spectra, analysis, **_options(args, *_FIT)), args)


def _measure(args: Namespace) -> object:
    from energypeak._workflow.zfit_process import zfit_beside

    analysis = _analysis(args)
    with zfit_beside(analysis):
        result = energypeak.measure(args.inputs, analysis, **_options(args, *_FIT, *_FILL))
    if not args.verbose:
        return _shown(result, args)

    from energypeak._results.cutflow import Cutflow
    from energypeak._results.yields import short_cutflow

    cutflow = short_cutflow(Cutflow.load(Path(args.out, "cutflow.json")), result.fitted)
    return _Outcome(f"{result}\n\n{cutflow.text()}", result.valid)


def _shown(result: "Result", args: Namespace) -> object:
    from energypeak._io.display import as_text
    from energypeak._results.result_text import brief_sections

    if args.verbose:
        return result
    rest = "What this assumes, and the quality of the fit, are in the report; --verbose prints them."
    return _Outcome(f"{as_text(brief_sections(result))}\n\n{rest}", result.valid)


def _peak(args: Namespace) -> object:
    from energypeak._workflow.one_peak import peak_of_file

    options = _options(args, "column", "weights", "decimal", "visible_mass", "unseen_mass")
    return _shown(peak_of_file(args.file, **options), args)


def _forecast(args: Namespace) -> object:
    options = _options(args, "xsec_fb", "lumi", "mean_boost", "background", "calibration")
    return energypeak.forecast(_analysis(args), args.masses, **options)


def _export(args: Namespace) -> object:
    from energypeak._workflow.exporting import export

    return f"Wrote {' and '.join(path.name for path in export(args.result, args.out))}."


def _masses(args: Namespace) -> object:
    from energypeak._results.mass_arithmetic import from_masses, from_observables

    if args.masses and (args.edge or args.correlation):
        raise InputError("--edge and --correlation go with --peaks. With --masses, leave them out.")
    analysis = _analysis(args)
    table = (
        from_masses(args.masses, analysis)
        if args.masses
        else from_observables(args.peaks, args.edge, args.correlation, analysis)
    )
    if args.out:
        table.save(Path(args.out, "masses.json"))
    return table


def _simulate(args: Namespace) -> object:
    from energypeak._simulation.processes import Process
    from energypeak._workflow.simulating import simulate

    process = Process(
        args.process,
        masses=tuple(args.masses),
        hadronise=args.hadronise,
        polarisation=args.polarisation,
        visible_masses=tuple(args.visible_masses),
        collision_energy=args.collision_energy,
        multiple_interactions=args.multiple_interactions,
        weights=args.weights,
    )
    return json.dumps(simulate(process, **_options(args, "events", "seed", "name", "workers")), indent=2)


def _inspect(args: Namespace) -> object:
    from energypeak._config.fileset import load_datasets
    from energypeak._io.display import as_text
    from energypeak.processors._formats.inspection import inspect_file

    settings = _analysis(args).input
    sources = [source for dataset in load_datasets(args.files) for source in dataset.sources]
    return as_text([section for source in sources for section in inspect_file(source, settings)])


def _paper(args: Namespace) -> object:
    from energypeak._paper.study import reproduce

    return reproduce(**_options(args, "quick", "fileset", "seed", "workers"))


def _example(args: Namespace) -> object:
    from energypeak._workflow.example import copy_example

    copied = copy_example(args.directory, cms=args.cms, atlas=args.atlas)
    measure = "energypeak measure fileset.json --analysis analysis.toml"
    if args.cms:
        steps = [
            "# list your event files in fileset.json, and add your correction files",
            "python efficiencies.py fileset.json --analysis analysis.toml",
            measure,
        ]
    elif args.atlas:
        steps = ["# list your event files in fileset.json; for the release of 2020, use 2020.toml", measure]
    else:
        steps = [f"{measure} --signal spectrum2"]
    names = ", ".join(path.name for path in copied)
    return "\n  ".join([f"Copied {names}. Next:", f"cd {shlex.quote(args.directory)}", *steps]) + " --out out"


_COMMANDS: dict[str, Any] = {
    "measure": _measure,
    "fill": lambda args: energypeak.fill(args.inputs, _analysis(args), **_options(args, *_FILL)),
    "fit": _fit,
    "toys": lambda args: energypeak.toys(
        args.spectra, _analysis(args), **_options(args, *_FIT, "n", "lumi", "background_scale", "seed", "workers")
    ),
    "calibrate": lambda args: energypeak.calibrate(args.inputs, _analysis(args), **_options(args, "response", *_FILL)),
    "peak": _peak,
    "forecast": _forecast,
    "export": _export,
    "masses": _masses,
    "simulate": _simulate,
    "inspect": _inspect,
    "paper": _paper,
    "example": _example,
}
