"""Formats that are known but not read, and the way round each."""

from collections.abc import Collection

from energypeak._io.faults import BadFile

_TO_HEPMC = "Convert it to HepMC text, or pass it through Delphes."
_TO_COLUMNS = "Write its jets to Parquet or ROOT, in columns such as Jet_pt."
_TO_PEAK = f"If it is a list of energies, use `energypeak peak FILE`. Otherwise: {_TO_COLUMNS}"
# Where a file's first bytes may hold the mark; the mark; the format; the way round.
_BY_CONTENT = (
    (0, b"root\0", "a compressed ROOT file", "Unpack it first."),
    (0, b"PAR1", "a compressed Parquet file", "Unpack it first."),
    (100, b"StdHep", "a StdHep file", "Pass it through Delphes's DelphesSTDHEP."),
    (200, b"HepMC::IO_", "HepMC in a layout older than IO_GenEvent", "Write it again with HepMC 2.06 or 3."),
    (0, b"hmpb", "HepMC in protobuf", "Convert it to HepMC text with HepMC3's convert_example."),
    (0, b"\x89HDF", "an HDF5 file", f"Have the generator write Les Houches text. Otherwise: {_TO_COLUMNS}"),
    (0, b"PK\x03\x04", "a zip archive, as ProMC and .npz files are", "Unpack it, or pass ProMC through DelphesProMC."),
    (0, b"\x93NUMPY", "a NumPy array", _TO_PEAK),
    (0, b"ARROW1", "an Arrow file", _TO_COLUMNS),
    (4, b"\xab\xad\xca\xfe", "an LCIO file", _TO_COLUMNS),
    (257, b"ustar", "a tar archive", "Unpack it, and name the files in it."),
    (500, b"BEGIN YODA", "a YODA file of histograms", "Convert it with yoda2root, and use `energypeak fit FILE:NAME`."),
    (0, b"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with `git lfs pull`."),
    (100, b"<html", "a web page", "Fetch the file itself; the download may need a login."),
    (0, b"<!DOCTYPE html", "a web page", "Fetch the file itself; the download may need a login."),
)
_BY_SUFFIX = {
    ".hepevt": ("a HEPEVT file", _TO_HEPMC),
    ".hep": ("a StdHep file", "Pass it through Delphes's DelphesSTDHEP."),
    ".slcio": ("an LCIO file", _TO_COLUMNS),
    ".csv": ("a CSV table", _TO_PEAK),
    ".slha": ("an SLHA spectrum, which holds no events", "Generate events from it first."),
    ".coffea": ("coffea's own output", "Load it with coffea.util.load, and pass its histograms to `energypeak.fit`."),
}
_BY_BRANCH = (
    ("AuxDyn.", "an ATLAS xAOD without PHYSLITE's jets", "Use the sample's PHYSLITE, or name jets in input.jets."),
    ("EventAuxiliary", "a CMS EDM file (AOD or MiniAOD)", "Use the sample's NanoAOD, or make it with cmsDriver.py."),
    ("momentum.m_v1", "HepMC in a ROOT tree", "Convert it to HepMC text with HepMC3's convert_example."),
    ("Event.Nparticles", "a Les Houches file converted by ExRootAnalysis", "Give the Les Houches file itself."),
)


def refusal_of_file(path: str, start: bytes) -> BadFile:
    """For a file that no format recognises. `start` is its first bytes, unpacked."""
    known = [entry for reach, mark, *entry in _BY_CONTENT if mark in start[: reach + len(mark)]]
    known += [list(entry) for suffix, entry in _BY_SUFFIX.items() if path.removesuffix(".gz").endswith(suffix)]
    if known:
        return _refusal(path, *known[0])
    return BadFile(
        path, "not a ROOT file, nor Parquet, Les Houches, HepMC or LHCO. Check that it is the file you meant."
    )


def refusal_of_tree(path: str, names: Collection[str]) -> BadFile | None:
    """For a tree in which no jets are found."""
    known = (entry for mark, *entry in _BY_BRANCH if any(mark in name for name in names))
    return next((_refusal(path, *entry) for entry in known), None)


def _refusal(path: str, format: str, way_round: str) -> BadFile:
    return BadFile(path, f"is {format}, which is not read directly. {way_round}")
