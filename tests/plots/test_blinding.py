import pickle
import re
import struct
import typing
import zipfile

import numpy as np
import pydantic
import pytest
from matplotlib.figure import Figure
from stored_results import cascade, top
from toy_events import decay_events, write_tree

from energypeak import Analysis, InputError, Result, ToyStudy, fill, fit
from energypeak._config.presentation import Blind
from energypeak._config.validation import flattened
from energypeak._results.blinding import blinded, blinded_study
from energypeak._results.notices import ABOUT_INPUT, NoticeKind
from energypeak._results.values import Mass
from energypeak.plots import plot_fit

SECRET = "correct horse"
BLIND = Blind(secret=SECRET, size=100)
MARKER = 1234.56789
# Every number that a blinded document may repeat as it is. None of them says where a peak lies.
HARMLESS = re.compile(
    r"(fits\.\w+\.(background_fit\.)?(chi2|p_value|window|effective_entries|background_entries\..*|signal\..*))"
    r"|luminosity|background_scale|.*\.pulls|hypothesis\.(chi2|p_value|(shares|departures)\..*|rival\.chi2)"
)


def filled(kind):
    """A record with the marker in every number, however deep, including those of fields that are yet to be added."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
        return kind(**{name: filled(field.annotation) for name, field in kind.model_fields.items()})
    if origin is typing.Literal:
        return inner[-1] if "parent fit" in inner else inner[0]
    if origin is dict:
        return {"x": filled(inner[1])}
    if origin in (list, tuple):
        return [filled(item) for item in inner if item is not Ellipsis]
    if inner:
        return filled(inner[0])
    return {float: MARKER, int: 1, bool: True, str: f"at {MARKER} GeV", typing.Any: None}[kind]


def leaks(document):
    return {
        key
        for key, value in flattened(document.model_dump()).items()
        if re.search(r"1234\.5[67]|1234\.6\b", repr(value))
    }


def test_no_field_of_a_result_or_of_toys_leaks():
    names = {"inputs": [], "versions": {}, "fitted": [], "assumed": {}}
    notice = NoticeKind("code", "{value} {text}")({}, value=MARKER, text=f"at {MARKER}")
    names["notices"] = [notice, pickle.loads(pickle.dumps(notice))]
    result = blinded(filled(Result).model_copy(update=names), BLIND)
    study = blinded_study(filled(ToyStudy).model_copy(update=names), BLIND, calibrated=False)
    # Names, and fixed sentences, which hold nothing that was fitted.
    labels = re.compile(r".*\.(shape|at_limit|background_shape|members|how|label)|hypothesis\.reason")
    assert {
        key for key in leaks(result) | leaks(study) if not (HARMLESS.fullmatch(key) or labels.fullmatch(key))
    } == set()
    assert {"raw.masses.x.value", "warnings", "fits.x.curve.smooth.energies"} < leaks(filled(Result))


def test_values_move_by_their_own_offsets_and_errors_print_as_before():
    result = cascade()
    hidden = blinded(result, BLIND)
    pairs = [
        *zip(result.masses.values(), hidden.masses.values(), strict=True),
        *zip(result.peaks.values(), hidden.peaks.values(), strict=True),
        (result.edge, hidden.edge),
    ]
    offsets = [after.value - before.value for before, after in pairs]
    assert len({round(offset, 3) for offset in offsets}) == len(pairs)
    assert all(0 < abs(offset) < BLIND.size for offset in offsets)
    assert all(before._text().split("±")[1] == after._text().split("±")[1] for before, after in pairs)
    arms = [np.array(mass.interval) - mass.value for mass in pairs[0]]
    assert arms[1] == pytest.approx(arms[0], abs=0.5)
    assert str(hidden).startswith("Masses [GeV], BLINDED")


def test_a_blinded_figure_has_only_pulls_and_a_calibration_stays_known():
    hidden, ax = blinded(top(), BLIND), Figure().subplots()
    plot_fit(hidden, ax=ax)
    assert ax.get_xlim() == (0.5, 22.5)
    assert not [text for text in ax.texts if "GeV" in text.get_text()]
    assert "calibrated" in str(hidden).splitlines()[1]


def test_the_offset_follows_the_secret_and_not_the_result():
    def offset(result, blind):
        return blinded(result, blind).masses["top"].value - result.masses["top"].value

    moved = top().model_copy(update={"masses": {"top": Mass(value=181.0, error=3.0)}})
    assert offset(moved, BLIND) == pytest.approx(offset(top(), BLIND))
    assert offset(top().model_copy(update={"raw": None}), BLIND) != pytest.approx(offset(top(), BLIND))
    assert offset(top(), Blind(secret=SECRET, size=50)) != pytest.approx(offset(top(), BLIND) / 2)
    shares = [offset(top(), Blind(secret=str(seed), size=10)) / 10 for seed in range(200)]
    assert np.histogram(shares, 4, (-1, 1))[0] == pytest.approx([50] * 4, abs=20)


def test_the_ratio_of_two_errors_does_not_give_the_peak():
    """dm/dE = 1 + E / √(E² + W² − b²), so the true errors give the peak to many digits."""

    def peak_from_errors(result):
        excess = result.masses["top"].error / result.peaks["top"].error - 1
        return excess * np.sqrt((80.37**2 - 4.8**2) / (1 - excess**2))

    true = top().peaks["top"].value
    assert peak_from_errors(top()) == pytest.approx(true, abs=0.01)
    assert peak_from_errors(blinded(top(), BLIND)) != pytest.approx(true, abs=0.1)


def test_known_bounds_do_not_show_the_offset():
    at_zero = Mass(value=20, error=30, interval=(0, 50), interval_95=(0, 80))
    result = cascade().model_copy(update={"masses": cascade().masses | {"neutralino": at_zero}})
    assert blinded(result, BLIND).masses["neutralino"].interval[0] is None
    failed = blinded(result.model_copy(update={"valid": False}), BLIND)
    assert {peak.value for peak in failed.peaks.values()} == {None}
    given = result.edge.model_copy(update={"source": "given"})
    assert blinded(result.model_copy(update={"edge": given}), BLIND).edge.value == given.value


def test_notices_lose_their_values_and_keep_their_sense():
    kind = NoticeKind("far", "{fit:Fit} of {what} is at {value:.1f} GeV: χ²/ndf = {chi2:.0f}/19.", public=("chi2",))
    notices = [
        kind(top().settings, fit="main", what="67.1", value=67.1, chi2=40.2),
        ABOUT_INPUT({}, remark="run2018: 3 bad {files} skipped."),
    ]
    hidden = blinded(top().model_copy(update={"notices": notices}), BLIND)
    assert hidden.warnings == ["The fit of the top peak of … is at … GeV: χ²/ndf = 40/19.", notices[1].text]
    assert hidden.notices[0].values == {"fit": "main", "what": None, "value": None, "chi2": 40.2}
    assert notices[0].text == "The fit of the top peak of 67.1 is at 67.1 GeV: χ²/ndf = 40/19."
    assert "Raise blind.size" in blinded(cascade(), Blind(secret=SECRET, size=10)).warnings[-1]


@pytest.mark.parametrize(
    "overrides", [{"blind": SECRET}, {"blind.secret": SECRET}, {"blind.secret": [SECRET], "blind.size": 5}]
)
def test_a_slip_in_the_settings_does_not_echo_the_secret(overrides):
    with pytest.raises(InputError, match="blind") as caught:
        Analysis.load("top", overrides=overrides)
    assert SECRET not in str(caught.value)


def test_the_secret_survives_overrides_and_never_prints():
    analysis = Analysis.load("top", overrides={"blind": {"secret": SECRET, "size": 5}})
    changed = Analysis.load(analysis, overrides={"cuts.met": 20})
    assert changed.blind.secret.get_secret_value() == SECRET
    assert SECRET not in str(changed) + changed.model_dump_json() + repr(changed.blind)
    assert Analysis.load(changed, overrides={"blind": False}).blind is None


def test_no_output_of_a_blind_analysis_holds_a_true_value_or_the_secret(run, tmp_path):
    events = write_tree(tmp_path / "data.root", decay_events((172.5, 80.37), 5000, seed=1))
    spectra = fill({"run": {"files": [events], "metadata": {"role": "data"}}}, "top")
    spectra.save(tmp_path / "spectra.root")
    analysis = Analysis.load("top", overrides={"systematics.window": 0.1})
    true, out = fit(spectra, analysis), tmp_path / "out"
    flags = ["--analysis", "top", "--out", out, "--set", f"blind.secret={SECRET}", "--set", "blind.size=30"]
    outcomes = [
        run("fit", tmp_path / "spectra.root", *flags, "--set", "systematics.window=0.1"),
        run("toys", tmp_path / "spectra.root", *flags, "-n", 20, "--workers", 1),
        run("export", out / "result.json", "--out", out),
    ]
    assert [status for status, _, _ in outcomes] == [0, 0, 0]
    with zipfile.ZipFile(out / "hepdata.zip") as archive:
        texts = [archive.read(name).decode() for name in archive.namelist()]
    texts += [path.read_text() for path in out.iterdir() if path.suffix in (".json", ".html", ".tex")]
    text = re.sub(r'base64,[^"]*|[0-9a-f]{64}', "", "".join([*texts, *(out + error for _, out, error in outcomes)]))
    assert SECRET not in text
    numbers = np.array(re.findall(r"\d+\.\d+", text), dtype=float)
    for quantity in (true.masses["top"], true.peaks["top"]):
        assert np.abs(numbers - quantity.value).min() > 0.06  # nor as it is printed
    result, study = Result.load(out / "result.json"), ToyStudy.load(out / "toys.json")
    assert result.masses["top"].systematic == pytest.approx(true.masses["top"].systematic, rel=0.05)
    assert study.quantities["top"].parent_fit == pytest.approx(result.masses["top"].value, abs=0.05)

    blind = Analysis.load(analysis, overrides={"blind": dict(BLIND)})
    handed_over = pickle.dumps(fit(spectra, blind))
    assert SECRET.encode() not in handed_over
    assert struct.pack(">d", true.peaks["top"].value) not in handed_over
    with pytest.raises(InputError, match='give it the role "data"'):
        fit(fill(events, "top"), blind)
    simulated = fill({"tt": {"files": [events], "metadata": {"masses": [172.5]}}}, "top")
    assert fit(simulated, blind).masses["top"].value == pytest.approx(true.masses["top"].value, abs=0.01)
