"""The user's hook: what it may return, how its faults are told, and what depends on its content."""

import functools
import sys
import textwrap

import awkward as ak
import numpy as np
import pytest
from coffea import nanoevents, processor
from coffea.analysis_tools import Weights
from toy_events import crowded_events, write_tree

from energypeak import Analysis, InputError, Spectra, fill
from energypeak._workflow.inputs import as_spectra
from energypeak.processors import EnergyPeakProcessor

COUNT = 900
EVERYTHING = """
import awkward as ak
from coffea.analysis_tools import Weights

def prepare(events, shift):
    jets = events.Jet[events.Jet.btag > 0.1]
    jets["pt"] = jets.pt * {None: 1.1, "jes_up": 1.2, "jes_down": 1.0}[shift]
    weights = Weights(len(events))
    weights.add("sf", 1 + 0.1 * ak.num(jets), 1 + 0.2 * ak.num(jets))
    return {
        "jets": jets,
        "tags": jets.btag > 0.6,
        "cuts": {"central MET": abs(events.MET.phi) < 2.5, "three jets": ak.num(jets) >= 3},
        "weights": weights,
        "columns": {"score": jets.btag},
    }
"""


@pytest.fixture(scope="module")
def branches():
    return crowded_events(COUNT, seed=11)


@pytest.fixture(scope="module")
def events_file(branches, tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("hook") / "events.root", branches)


def analysis_file(folder, source, more=""):
    folder.mkdir(exist_ok=True)
    (folder / "hook.py").write_text(textwrap.dedent(source))
    (folder / "a.toml").write_text(f'extends = "top"\ninput.prepare = "hook.py:prepare"\n{more}')
    return folder / "a.toml"


def top(hook, **more):
    return Analysis.load("top", overrides={"input.prepare": hook, **more})


def expected(branches, scale=1.1, slope=0.1):
    """EVERYTHING, as a loop: the events left after each cut, and the spectrum."""
    counts, energies, weights = [COUNT, 0, 0, 0], [], []
    for event in ak.zip(branches, depth_limit=1).to_list():
        jets = [jet for jet in event["Jet"] if jet["btag"] > 0.1]
        tagged = [jet for jet in jets if jet["btag"] > 0.6 and jet["pt"] * scale > 30 and abs(jet["eta"]) < 2.4]
        passed = [abs(event["MET_phi"]) < 2.5, len(jets) >= 3, len(tagged) > 0]
        counts[1:] = np.add(counts[1:], np.cumprod(passed))
        for jet in tagged if all(passed) else ():
            energies.append(np.hypot(scale * jet["pt"] * np.cosh(jet["eta"]), jet["mass"]))
            weights.append(event["genWeight"] * (1 + slope * len(jets)))
    return counts, pytest.approx(np.histogram(energies, 4000, (0, 4000), weights=weights)[0], abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, {"chunk_size": 177}, {"chunk_size": 400, "workers": 2}],
    ids=str,
)
def test_agrees_with_a_loop_in_any_chunks_and_on_workers(tmp_path, branches, events_file, options):
    spectra = fill(events_file, analysis_file(tmp_path, EVERYTHING, 'systematics.shifts = ["jes"]'), **options)
    record, histograms = spectra.cutflow.datasets["events"], spectra.histograms["events"]
    counts, energy = expected(branches)
    names = ["all events", "central MET", "three jets", "b jets ≥ 1"]
    assert [(row.name, row.events) for row in record.cuts] == list(zip(names, counts, strict=True))
    assert histograms["energy"].values() == energy
    assert histograms["variations/jes_up/energy"].values() == expected(branches, scale=1.2)[1]
    assert histograms["variations/sf_up/energy"].values() == expected(branches, slope=0.2)[1]
    assert record.sum_of_weights == pytest.approx(branches["genWeight"].sum())
    assert record.files[0].branches["jets"] == "from the hook"
    assert spectra.cutflow.warnings == []


def test_a_hook_runs_in_a_plain_runner(tmp_path, branches, events_file):
    class Schema(nanoevents.NanoAODSchema):
        error_missing_event_ids = warn_missing_crossrefs = False
        mixins = nanoevents.NanoAODSchema.mixins | dict.fromkeys(["Electron", "Muon"], "PtEtaPhiMCollection")

    runner = processor.Runner(processor.IterativeExecutor(), schema=Schema, chunksize=500)
    with pytest.warns(RuntimeWarning, match="event_ids"):
        output = runner(
            {"a": {"files": {events_file: "Events"}}}, EnergyPeakProcessor(analysis_file(tmp_path, EVERYTHING))
        )
    assert output["a"]["histograms"]["energy"].values() == expected(branches)[1]


def test_an_empty_dict_changes_nothing_and_the_settings_tag_a_hooks_jets(events_file):
    tagging = {"tagging.discriminant": "Jet_btag", "tagging.threshold": 0.5}
    plain = fill(events_file, top(None, **tagging)).histograms["events"]
    assert fill(events_file, top(lambda events, shift: {}, **tagging)).histograms["events"] == plain
    reversed_jets = top(lambda events, shift: {"jets": events.Jet[:, ::-1]}, **tagging)
    assert fill(events_file, reversed_jets).histograms["events"]["energy"].values() == pytest.approx(
        plain["energy"].values()
    )


def test_jets_may_be_masked_to_none(events_file):
    def filled(choose):
        def prepare(events, shift):
            jets = choose(events.Jet, events.Jet.btag > 0.3)
            return {"jets": jets, "tags": jets.btag < 0.8}

        return fill(events_file, top(prepare)).histograms["events"]

    assert filled(ak.mask) == filled(lambda jets, good: jets[good])


def test_the_base_schema_needs_no_branch_that_we_know(tmp_path):
    path = write_tree(tmp_path / "a.root", {"p": ak.Array([[50.5, 20.0], [], [70.5]]), "n": np.array([1, 2, 3])}, "t")
    told = []

    def prepare(events, shift):
        told.append((events.metadata["dataset"], events.metadata["role"], events.metadata["era"]))
        jets = ak.zip({"pt": events.p, "eta": 0.0, "phi": 0.0, "mass": 0.0})
        return {"jets": jets, "tags": events.p > 0, "weights": events.n}

    fileset = {"mine": {"files": [path], "metadata": {"role": "data", "era": "B"}}}
    energy = fill(fileset, top(prepare, **{"input.schema": "Base"})).histograms["mine"]["energy"].values()
    assert (energy[50], energy[70], energy.sum(), told) == (1, 3, 4, [("mine", "data", "B")])


def in_one_event(events, value):
    return np.where(np.arange(len(events)) == 7, value, 1.0)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda e: e, "returned a NanoEventsArray. Return a dict"),
        (lambda e: {"weight": 1}, "'weight' is no key.*Did you mean 'weights'"),
        (lambda e: {"jets": e.Jet[1:]}, "'jets' has 899 entries for 900 events. Never drop"),
        (lambda e: {"jets": e.Jet.pt}, "'jets' has no field 'pt'"),
        (lambda e: {"jets": ak.with_field(e.Jet, ak.mask(e.Jet.pt, e.Jet.pt > 50), "pt")}, "'jets.pt' is .*None"),
        (
            lambda e: {"jets": ak.with_field(e.Jet, e.Jet.pt * in_one_event(e, np.nan), "pt")},
            "'jets.pt' is NaN.*entry 7",
        ),
        (lambda e: {"jets": e.Jet[["pt", "eta", "phi", "mass"]]}, "no field 'hadronFlavour'. Return 'tags'"),
        (lambda e: {"jets": e.Jet[e.Jet.pt > 50], "tags": e.Jet.btag > 0}, "'tags' needs one boolean for each jet"),
        (lambda e: {"tags": e.Jet.btag}, "'tags' should hold booleans"),
        (lambda e: {"met": e.Jet}, "'met' should hold one record"),
        (lambda e: {"cuts": e.MET.pt > 5}, "'cuts' should be a dict"),
        (lambda e: {"cuts": {"a": True}}, "'cuts.a' should hold one boolean for each event, but is a bool"),
        (lambda e: {"cuts": {"a": e.Jet.pt > 5}}, "'cuts.a' should hold one boolean"),
        (lambda e: {"cuts": {"a": ak.num(e.Jet)}}, "'cuts.a' should hold booleans"),
        (lambda e: {"cuts": {"all events": e.MET.pt > 5}}, "has a row 'all events' already"),
        (lambda e: {"weights": e.Jet.btag}, "'weights' should hold one number"),
        (lambda e: {"weights": in_one_event(e, np.inf)}, "'weights' is NaN, infinite or None in entry 7"),
        (lambda e: {"weights": Weights(3)}, "'weights' has 3 entries"),
        (lambda e: {"columns": {"a": in_one_event(e, np.nan)}}, "'columns.a' is NaN"),
        (lambda e: {"columns": {"a": ak.flatten(e.Jet.pt)}}, "'columns.a' has .* entries for 900"),
        (lambda e: {"columns": {"a": ["x"] * len(e)}}, "'columns.a' should hold a number"),
        (lambda e: {"jets": ak.with_field(e.Jet, "b", "hadronFlavour")}, "'jets.hadronFlavour' should be one number"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_it_returns_is_checked(events_file, returned, message):
    with pytest.raises(InputError, match=message):
        fill(events_file, top(lambda events, shift: returned(events)), skip_bad_files=True)


def test_jets_in_mev_are_warned_of(events_file):
    spectra = fill(
        events_file, top(lambda events, shift: {"jets": ak.with_field(events.Jet, 1e3 * events.Jet.pt, "pt")})
    )
    assert any("returning MeV" in text for text in spectra.cutflow.warnings)


def test_the_file_runs_once_in_each_fill(tmp_path, events_file):
    source = "with open(__file__ + '.log', 'a') as log: log.write('x')\ndef prepare(events, shift): return {}"
    analysis = Analysis.load(analysis_file(tmp_path, source))
    for _ in range(2):
        fill(events_file, analysis, chunk_size=400)
    assert (tmp_path / "hook.py.log").read_text() == "xx"


def test_names_must_not_depend_on_the_chunk(events_file):
    analysis = top(lambda events, shift: {"cuts": {"late": events.MET.pt > 9} if events.metadata["entrystart"] else {}})
    with pytest.raises(InputError, match=r"differs between chunks.*cut 'late'"):
        fill(events_file, analysis, chunk_size=500)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def prepare(events, shift):\n    return events.Jet.nothing", "hook.py, line 2: .*events.root.*nothing"),
        (
            "def read():\n    open('absent.json')\ndef prepare(events, shift):\n    read()",
            r"hook.py, line 2 \(called from .*line 4\): .*events.root.*FileNotFoundError",
        ),
        ("import sys\ndef prepare(events, shift):\n    sys.exit(1)", "hook.py, line 3.*SystemExit"),
        ("\nimport no_such_module", "hook.py, line 2: .*imported.*no_such_module"),
        ("\n\ndef prepare(:", "hook.py, line 3: .*SyntaxError"),
        ("def prepar(events, shift): ...", "no function 'prepare'. Did you mean 'prepar'"),
        ("def prepare(events): ...", "takes two arguments"),
    ],
)
def test_a_fault_names_its_line_and_is_never_skipped(tmp_path, events_file, source, message):
    with pytest.raises(InputError, match=message):
        fill(events_file, analysis_file(tmp_path, source), skip_bad_files=True)


def test_a_fault_on_a_worker_is_told_alike(tmp_path, events_file, run):
    analysis = analysis_file(tmp_path, "def prepare(events, shift):\n    raise OSError('no corrections')")
    flags = ["--workers", 2, "--skip-bad-files", "--out", tmp_path / "out"]
    status, _, errors = run("fill", events_file, "--analysis", analysis, *flags)
    assert (status, "hook.py, line 2" in errors, "Traceback" in errors) == (2, True, False)


INTERRUPTIBLE = """
import pathlib
import numpy as np
from my_factors import FACTOR

def prepare(events, shift):
    if events.metadata["entrystart"] > 500 and pathlib.Path(__file__).with_name("stop").exists():
        raise RuntimeError("stopped")
    return {"weights": np.full(len(events), FACTOR * 1)}
"""


@pytest.mark.parametrize(
    ("edited", "text", "factor"),
    [
        ("hook.py", INTERRUPTIBLE, 2),
        ("hook.py", INTERRUPTIBLE.replace("* 1", "* 3"), 6),
        ("my_factors.py", "FACTOR = 5", 5),
    ],
    ids=["unchanged", "the hook", "a module beside it"],
)
def test_an_edit_invalidates_checkpoints(tmp_path, branches, events_file, edited, text, factor):
    (tmp_path / "my_factors.py").write_text("FACTOR = 2")
    (tmp_path / "stop").touch()
    analysis, options = (
        Analysis.load(analysis_file(tmp_path, INTERRUPTIBLE)),
        {"out": tmp_path / "out", "chunk_size": 300},
    )
    with pytest.raises(InputError, match="stopped"):
        fill(events_file, analysis, **options)
    (tmp_path / "stop").unlink()
    (tmp_path / edited).write_text(text)
    cutflow = fill(events_file, analysis, resume=True, **options).cutflow
    assert cutflow.resumed_chunks == (2 if factor == 2 else 0)
    assert cutflow.datasets["events"].cuts[0].weighted == pytest.approx(factor * branches["genWeight"].sum())


def test_stored_spectra_know_the_hooks_content_and_never_import_it(tmp_path, events_file):
    source = "import pathlib\npathlib.Path(__file__).with_name('imported').touch()\ndef prepare(e, s): return {}\n"
    fill(events_file, analysis_file(tmp_path / "a", source), out=tmp_path)
    moved = Analysis.load(analysis_file(tmp_path / "b", source))
    spectra = as_spectra(tmp_path / "spectra.root", moved)
    with pytest.raises(InputError, match=r"other settings \(input.prepare was hook.py:prepare"):
        as_spectra(spectra, Analysis.load(analysis_file(tmp_path / "b", source + "CUT = 3")))
    with pytest.raises(InputError, match="comes from stored settings"):
        fill(events_file, Analysis.model_validate(Spectra.load(tmp_path / "spectra.root").cutflow.settings))
    assert [path.parent.name for path in tmp_path.glob("*/imported")] == ["a"]
    assert str(tmp_path / "a") not in sys.path


def test_a_callable_is_known_by_its_code_and_the_values_bound_to_it():
    def cutting_at(least):
        return lambda events, shift: {"cuts": {"MET": events.MET.pt > least}}

    def scaled(events, shift, factor):
        return {"weights": factor * events.genWeight}

    class Cut:
        def __init__(self, least):
            self.least = least

        def __call__(self, events, shift):
            return cutting_at(self.least)(events, shift)

    def hooks():
        made = [
            make(value) for make in (cutting_at, Cut, lambda f: functools.partial(scaled, factor=f)) for value in (1, 2)
        ]
        return [top(hook).input.prepare for hook in (*made, lambda events, shift: {}, lambda events, shift: {"a": 1})]

    assert len(set(hooks())) == 8
    assert hooks() == hooks()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"input.prepare": "hook.py"}, 'input.prepare: should be "file.py:function"'),
        ({"input.prepare": "absent.py:f"}, "input.prepare: .*absent.py: cannot be read"),
        ({"input.schema": "Base"}, "Set input.prepare too"),
        ({"systematics.shifts": ["jes"]}, "made by a hook"),
        ({"controls.bjet_et.range": [0, 1]}, "Did you mean 'bjet_eta'"),
    ],
)
def test_settings_that_need_a_hook(overrides, message):
    with pytest.raises(InputError, match=message):
        Analysis.load("top", overrides=overrides)
