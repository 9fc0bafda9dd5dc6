"""The commands and their flags. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import math
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from energypeak._io.urls import without_secrets
from energypeak._version import VERSION

_PRESETS = "gluino, gluino-jets, gluino-3body, spectrum1, spectrum2, top, photon, jet-lepton, sleptons"
_LONGEST_RANGE = 10_000


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # an abbreviation would break when a flag is added

    def error(self, message: str) -> NoReturn:
        shown = re.sub(r"(secret\s*=).*", r"\1***", without_secrets(message))  # of [blind]
        self.exit(2, f"{self.prog}: error: {shown}. See `{self.prog} --help`.\n")


def _measured(text: str) -> tuple[float, float]:
    try:
        value, error, *rest = [*map(float, re.split(r"\+-|\+/-|±", text)), 0.0]
        if 0 < value < math.inf and 0 <= error < math.inf and len(rest) < 2:
            return value, error
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' should be a positive energy, as in 375 or 375+-5")


def _scanned(text: str) -> list[float]:
    """One number, a list such as 800,1000, or the range FROM:TO:STEP with both its ends."""
    try:
        if ":" not in text:
            return [float(item) for item in text.split(",")]
        first, last, step = map(float, text.split(":"))
        steps = math.floor((last - first) / step + 1e-9)
        if step > 0 and 0 <= steps < _LONGEST_RANGE:
            return [first + step * count for count in range(steps + 1)]
    except (ValueError, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(f"'{text}' should be as in 800, or 800,1000, or 800:1400:200 for a range")


def _forecast_flags(parser: argparse.ArgumentParser) -> None:
    _analysis_flags(parser)
    parser.add_argument(
        "--masses",
        metavar="GEV",
        nargs="+",
        type=_scanned,
        required=True,
        help="one for each particle, the heaviest first; each may be a list, 800,1000, or a range, 800:1400:200",
    )
    parser.add_argument(
        "--xsec-fb", metavar="FB", nargs="+", type=float, required=True, help="one rate, or one for each first mass"
    )
    parser.add_argument("--lumi", metavar="FB", nargs="+", type=float, help="in 1/fb; default: the analysis's")
    parser.add_argument("--mean-boost", metavar="GAMMA", type=float, help="default: strong production at 14 TeV")
    parser.add_argument("--background", metavar="SPECTRA", help="a spectra.root, or FILE.root:HISTOGRAM")
    parser.add_argument("--calibration", metavar="FILE", help="a response from `energypeak calibrate --response`")


def _analysis_flags(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    text = f"a preset ({_PRESETS}) or a TOML file" + (f"; default {default}" if default else "")
    parser.add_argument("--analysis", metavar="A", required=default is None, default=default, help=text)
    parser.add_argument(
        "--set", metavar="KEY=VALUE", action="append", default=[], help="change a setting, as in cuts.met=200"
    )


def _fill_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", metavar="INPUT", nargs="+", help="a fileset JSON, or files, globs or URLs")
    parser.add_argument(
        "--executor", choices=("iterative", "futures", "dask"), help="default: what the next two flags imply"
    )
    parser.add_argument("--workers", metavar="N", type=int, help="the number of processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    parser.add_argument("--chunk-size", metavar="N", type=int, help="events a chunk; default 100000")
    parser.add_argument("--skip-bad-files", action="store_true", help="list bad files and go on, instead of stopping")
    parser.add_argument("--resume", action="store_true", help="continue an interrupted run in the same --out")


def _fit_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--signal", metavar="NAME", help="which signal dataset to use, if there are several")
    parser.add_argument("--calibration", metavar="FILE", help="a calibration.json from `energypeak calibrate`")
    parser.add_argument("--edge", metavar="GEV[+-ERROR]", type=_measured, help="use this edge instead of measuring it")


def _seed_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", metavar="S", type=int, default=0, help="default %(default)s")
    parser.add_argument("--workers", metavar="N", type=int, help="the number of processes; default: all cores")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="energypeak",
        description="Measure particle masses from the peaks of energy spectra. Energies are in GeV.",
        epilog="Start with `energypeak example demo`. Exit status: 0, 2 for bad input, 3 for a fit that is not valid.",
    )
    top.add_argument("--version", action="version", version=f"energypeak {VERSION}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str, *, writes: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        if writes:
            sub.add_argument("--out", metavar="DIR", default="out", help="the folder for outputs; default %(default)s")
        return sub

    measure, fill = command("measure", "fill, then fit"), command("fill", "select events and fill histograms")
    fit = command("fit", "fit the peaks and solve for the masses")
    toys = command("toys", "repeat the measurement on pseudo-experiments")
    calibrate = command("calibrate", "map fitted values to true ones, with samples of known masses")
    for sub in (measure, fill, calibrate):
        _fill_flags(sub)
    for sub in (fit, toys):
        sub.add_argument(
            "spectra", metavar="SPECTRA", help="a spectra.root, FILE.root:HISTOGRAM, or a fileset of histograms"
        )
    for sub in (measure, fill, fit, toys, calibrate):
        _analysis_flags(sub)
    for sub in (measure, fit, toys):
        _fit_flags(sub)
    calibrate.add_argument(
        "--response",
        action="store_true",
        help="learn the detector from a sample's generator particles, 10000 events a chunk; one sample is enough",
    )
    toys.add_argument("-n", type=int, default=100, help="the number of pseudo-experiments; default %(default)s")
    toys.add_argument("--lumi", metavar="FB", type=float, help="in inverse femtobarns; default: the analysis's")
    toys.add_argument("--background-scale", metavar="K", type=float, default=1.0, help="multiply the background")
    _seed_flags(toys)

    peak = command("peak", "find the peak of a list of energies, and the parent's mass")
    peak.add_argument("file", metavar="FILE", help="a text, CSV, NumPy or ROOT file")
    peak.add_argument(
        "--column", metavar="NAME", help="the energies' name, or their number from 1, if there are several"
    )
    peak.add_argument("--weights", metavar="NAME", help="the same for a column of weights")
    peak.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, if the file leaves it open")
    peak.add_argument("--visible-mass", metavar="GEV", type=float, default=0.0, help="default %(default)s")
    peak.add_argument("--unseen-mass", metavar="GEV", type=float, help="of the other daughter; it gives the parent's")

    for sub in (measure, fit, peak):
        sub.add_argument("--verbose", action="store_true", help="print the whole result, and not only the answer")

    _forecast_flags(command("forecast", "say what errors to expect, with no event files"))

    export = command("export", "write a result as a LaTeX table and as a HEPData record")
    export.add_argument("result", metavar="RESULT", help="a result.json")

    masses = command("masses", "convert between observables and masses", writes=False)
    given = masses.add_mutually_exclusive_group(required=True)
    given.add_argument("--peaks", metavar="GEV[+-ERROR]", nargs="+", type=_measured, help="the first decay's first")
    given.add_argument("--masses", metavar="GEV", nargs="+", type=float, help="the heaviest first")
    masses.add_argument("--edge", metavar="GEV[+-ERROR]", type=_measured, help="of the visible pair's mass")
    masses.add_argument("--correlation", metavar="RHO", type=float, default=0.0, help="between two peaks")
    masses.add_argument("--out", metavar="DIR", help="also write masses.json in this folder")
    _analysis_flags(masses, "gluino")

    simulate = command("simulate", "generate events with Pythia 8, and add them to DIR/fileset.json")
    simulate.add_argument("process", choices=("gluino", "gluino-3body", "top", "z4b"), help="z4b stands in for Z+4b")
    simulate.add_argument(
        "--masses", metavar="GEV", nargs="+", type=float, default=[], help="of the chain, the heaviest first; or top"
    )
    simulate.add_argument("--polarisation", metavar="P", type=float, default=0.0, help="the gluino's, from -1 to 1")
    simulate.add_argument(
        "--visible-masses",
        metavar="GEV",
        nargs="+",
        type=float,
        default=[],
        help="in place of the two b quarks' masses",
    )
    simulate.add_argument("-n", "--events", metavar="N", type=int, default=10_000, help="default %(default)s")
    simulate.add_argument("--hadronise", action="store_true", help="shower, hadronise and cluster anti-kT jets")
    simulate.add_argument("--collision-energy", metavar="GEV", type=float, default=14000.0, help="default %(default)g")
    simulate.add_argument("--multiple-interactions", action="store_true", help="add the underlying event to the jets")
    simulate.add_argument(
        "--weights", action="store_true", help="write weights for the radiation, the fragmentation and the top's pT"
    )
    simulate.add_argument("--name", help="the dataset's name; default: the process and its masses")
    _seed_flags(simulate)

    inspect = command("inspect", "say what an event file holds", writes=False)
    inspect.add_argument("files", metavar="FILE", nargs="+")
    _analysis_flags(inspect, "gluino")

    paper = command("paper", "remake the study of arXiv:1309.4776")
    samples = paper.add_mutually_exclusive_group()
    samples.add_argument("--quick", action="store_true", help="use the small shipped samples")
    samples.add_argument("--fileset", metavar="JSON", help="use your own samples")
    _seed_flags(paper)

    example = command("example", "copy small samples, a fileset and an analysis file to start from", writes=False)
    example.add_argument("directory", metavar="DIR")
    example.add_argument("--cms", action="store_true", help="copy the CMS top-mass example instead")
    example.add_argument("--atlas", action="store_true", help="copy the example for ATLAS's open data instead")
    return top


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    args, unknown = parser().parse_known_args(argv)
    if unknown:
        hint = "" if unknown[0].startswith("--") else " (a value with spaces needs quotes)"
        _Parser(prog=f"energypeak {args.command}").error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    return args
