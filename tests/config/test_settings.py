import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from energypeak import Analysis, InputError
from energypeak._config.analysis import parse_override
from energypeak._config.fileset import load_datasets
from energypeak._config.validation import flattened

TOML = 'extends = "gluino" # ΔR\nluminosity = 100\n[cuts]\nmet = 200.5\n'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
KEYS = sorted(flattened(Analysis.load("gluino").model_dump()))


def test_a_file_extends_a_file_that_extends_a_preset(tmp_path):
    (tmp_path / "base.toml").write_text(TOML)
    (tmp_path / "mine.toml").write_text('extends = "base.toml"\ncuts.delta_phi = false\ncuts.bjets.max = false')
    analysis = Analysis.load(tmp_path / "mine.toml", overrides=dict([parse_override("fits.main.window=[80, 900]")]))
    assert (analysis.cuts.met, analysis.cuts.delta_phi, analysis.cuts.delta_r) == (200.5, None, 0.4)
    assert (analysis.cuts.bjets.min, analysis.cuts.bjets.max, analysis.fits["main"].window) == (4, None, (80, 900))


def test_regions_follow_later_overrides():
    analysis = Analysis.load("gluino", overrides={"regions.control.cuts.leptons": 1})
    control = Analysis.load(analysis, overrides={"cuts.met": 90}).regions["control"].cuts
    assert (control.met, control.leptons.min) == (90, 1)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_however_the_files_were_saved(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes(TOML.replace("200.5", '"200.5"').replace("\n", "\r\n").encode(encoding))
    assert Analysis.load(tmp_path / "a.toml") == Analysis.load(
        "gluino", overrides={"luminosity": 100, "cuts.met": 200.5}
    )
    fileset = json.dumps({"é": {"files": ["a.root"], "metadata": {"xsec": "0.5"}}}, indent=1, ensure_ascii=False)
    (tmp_path / "a.json").write_bytes(fileset.replace("\n", "\r\n").encode(encoding))
    (dataset,) = load_datasets(tmp_path / "a.json")
    assert (dataset.name, dataset.metadata.cross_section_fb, dataset.sources[0].path) == (
        "é",
        500,
        str(tmp_path / "a.root"),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOML + "mett = 1", "cuts.mett: no such key. Did you mean 'met'"),
        (TOML + "met = 1", "duplicate key"),
        (TOML + "delta_r = true", "cuts.delta_r: should be a number"),
        (TOML + "delta_r = nan", "cuts.delta_r: should be a finite"),
        (TOML + 'delta_r = "0,4"', "cuts.delta_r: should be a valid number"),
        (TOML + "[fits.main]\nwindow = [9, 3]", "fits.main.window"),
        (TOML + "[binning]\nwidth = 1e-6", "100000 bins"),
        (TOML + "[tagging]\nthreshold = 0.5", "both discriminant and threshold"),
        (TOML + '[background]\ncontrol = "x"', r"no \[regions.x\]"),
        (TOML + '[fits.extra]\npeaks = ["gluino"]', "is in 2 fits"),
        (TOML + "#" * 1_000_000, "limit of 1 MB"),
        ('extends = "gluinos"', "Did you mean 'gluino'"),
        ('extends = "a.toml"', "loop"),
        ("luminosity = 3", "chain: is missing.*extends"),
        ('[cuts]\nextends = "gluino"', "cuts.extends.*belongs in the top"),
        ('extends = "top"\nmet = 3', r"met.*belongs in \[cuts\]"),
        (TOML + "[fits.mian]\nwindow = [1, 2]", "Did you mean 'main'"),
        (TOML + '[input]\nleptons = "Muon"', "square brackets"),
        (TOML + 'leptons = ">=2"', "min = 2"),
        ('{"a": 1}', "looks like JSON"),
        ("root\0", "is a ROOT file"),
        ("", "empty"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_bad_analysis_names_the_file_and_the_key(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        Analysis.load(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": ["x.root"], "a": ["y.root"]}', "duplicate key 'a'"),
        ('{"a": ["x.root", "./x.root"]}', "listed twice"),
        ('{"a": ["x.root"], "b": ["x.root"]}', "listed twice"),
        ('{"a": {"files": ["x.root"], "metadata": {"xsec": 1, "xsec_fb": 1}}}', "both xsec"),
        ('{"a": {"files": ["x.root"], "metadata": {"xsecs": 1}}}', "'xsecs' would be ignored"),
        ('{"a": {"files": ["x.root"], "metadata": {"xsec": NaN}}}', "a.metadata.xsec"),
        ('{"a": {"files": ["x.root"], "metadata": {"role": "bkg"}}}', "a.metadata.role"),
        ('{"a": {"files": ["x.root"], "metadata": {"masses": [1, 2]}}}', "heaviest first"),
        ('{"a": {"files": ["x.root"], "xsec": 1}}', 'into "metadata"'),
        ('{"a": {"files": ["x.root"], "metadata": {"sumw": 5}}}', "Did you mean 'sum_of_weights'"),
        ('{"a": {"files": ["x.root"], "metadata": {"cross_section": 5}}}', "Did you mean 'xsec'"),
        ('{"a": {"files": []}}', "a.files"),
        ('{"a": [3]}', "as text"),
        ('{"a": ["x.root"],}', "line 1"),
        ("[]", "a fileset looks like"),
    ],
)
def test_a_bad_fileset_names_the_cause(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_datasets(tmp_path / "a.json")


anything = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.sampled_from(["gluino", "lepton", "peak"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["min", "max", "cuts", "x"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(
    st.dictionaries(
        st.sampled_from([*KEYS, "regions", "regions.a", "fits", "chain", "cuts", "systematics"]),
        anything,
        min_size=1,
        max_size=2,
    )
)
def test_any_override_gives_a_clear_error_or_settings_that_survive_storage(overrides):
    try:
        analysis = Analysis.load("gluino", overrides=overrides)
    except InputError as error:
        message = str(error)
    else:
        message = "gluino with overrides: "
        assert Analysis.model_validate(json.loads(analysis.model_dump_json())) == analysis
    assert message.startswith("gluino with overrides: ")


@pytest.mark.parametrize(
    ("preset", "overrides", "bounds"),
    [
        ("gluino", {"cuts.bjets": {"min": 4}}, (4, None)),
        ("gluino", {"cuts": {"bjets": {"max": 4}}}, (0, 4)),
        ("gluino", {"cuts": {"bjets": {"max": 5}}}, (4, 5)),
        ("top", {"cuts.bjets": {"max": 2}}, (1, 2)),
        ("gluino", {"cuts.bjets.min": 4}, (4, None)),
        ("gluino", {"cuts.bjets.max": 5}, (4, 5)),
        ("top", {"cuts.bjets.max": 2}, (1, 2)),
        ("top", {"cuts.bjets.max": 3, "cuts.bjets.min": 2}, (2, 3)),
    ],
)
def test_a_range_means_what_it_says_and_a_dotted_key_changes_one_bound(preset, overrides, bounds):
    in_a_region = {f"regions.r.{key}": value for key, value in overrides.items()}
    for source in (preset, Analysis.load(preset)):
        for cuts in (
            Analysis.load(source, overrides=overrides).cuts,
            Analysis.load(source, overrides=in_a_region).regions["r"].cuts,
        ):
            assert (cuts.bjets.min, cuts.bjets.max) == bounds


def test_a_range_in_a_file_keeps_no_bound_of_the_preset(tmp_path):
    (tmp_path / "a.toml").write_text(TOML + "bjets = { min = 4 }\n[binning]\nmax = 900")
    analysis = Analysis.load(tmp_path / "a.toml", overrides={"binning": {"width": 2}})
    assert (analysis.cuts.bjets.min, analysis.cuts.bjets.max, analysis.binning.bins) == (4, None, 450)


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        (None, None, "a preset's name or the path of a TOML file, or an energypeak.Analysis; not NoneType"),
        ({"extends": "top"}, None, "not dict"),
        ("top", ["cuts.met=3"], "overrides: give a dict"),
        (Analysis.load("top"), {1: 2}, "overrides: give a dict"),
    ],
)
def test_wrong_python_types_say_what_is_accepted(source, overrides, message):
    with pytest.raises(InputError, match=message):
        Analysis.load(source, overrides=overrides)


@pytest.mark.parametrize(("key", "value"), [("systematics.weights", {"pdf": ["a"]}), ("input.scale_factors", ["a"])])
def test_false_empties_an_inherited_list_or_table(key, value):
    inherited = Analysis.load("top", overrides={key: value})
    assert Analysis.load(inherited, overrides={key: False}) == Analysis.load("top") != inherited


def test_a_fit_that_is_named_like_a_cut_still_inherits():
    changed = Analysis.load("jet-lepton", overrides={"fits": {"leptons": {"window": [50, 900]}}}).fits["leptons"]
    assert (changed.window, changed.peaks) == ((50, 900), ("chargino",))
