import shutil
import subprocess
import zipfile

import pytest
import yaml
from stored_results import FORMAT1, cascade, top, top_with_sources, with_settings

from energypeak import InputError
from energypeak._config.presentation import Blind
from energypeak._results.blinding import blinded
from energypeak._results.values import Mass
from energypeak._workflow.exporting import export

ODD = "[a]_b & 5% #\\input{x} $^~ <c>: - 'd'"


def with_limits():
    limits = {
        "gluino": Mass(value=None, error=None, interval_95=(988, None)),
        "neutralino": Mass(value=None, error=None),
    }
    return cascade().model_copy(update={"masses": cascade().masses | limits, "warnings": ["Two\nlines & 5%."]})


RESULTS = {
    "cascade": cascade,
    "limits": with_limits,
    "sources": lambda: with_settings(top_with_sources(ODD), figures={"energy": 13}, luminosity=59.8),
    "blind": lambda: blinded(top_with_sources(), Blind(secret="x", size=10)),
}


@pytest.mark.filterwarnings("ignore:jsonschema:DeprecationWarning", "ignore:unclosed file:ResourceWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_hepdatas_validator_accepts_the_record(name, tmp_path):
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    validator = FullSubmissionValidator(autoload_remote_schemas=False)
    assert validator.validate(archive=str(export(RESULTS[name](), tmp_path)[1])), {
        file: [message.message for message in messages] for file, messages in validator.get_messages().items()
    }


def test_the_record_holds_the_mass_with_errors_that_add_up(tmp_path):
    result = RESULTS["sources"]()
    with zipfile.ZipFile(export(result, tmp_path)[1]) as archive:
        masses, low, high = yaml.safe_load(archive.read("masses.yaml"))["dependent_variables"]
        spectrum = yaml.safe_load(archive.read("spectrum_1.yaml"))
    (cell,) = masses["values"]
    errors = {error.pop("label"): error for error in cell["errors"]}
    assert cell["value"] == result.masses["top"].value
    assert (low["values"][0]["value"], high["values"][0]["value"]) == result.masses["top"].interval
    assert errors.pop("statistical") == {"symerror": result.masses["top"].error}
    assert errors["jet energy scale"] == {"asymerror": {"plus": -2.0, "minus": 1.5}}
    sizes = [error.get("symerror") or max(map(abs, error["asymerror"].values())) for error in errors.values()]
    assert sum(size**2 for size in sizes) ** 0.5 == pytest.approx(result.masses["top"].systematic, abs=0.001)
    assert {"name": "SQRT(S)", "value": 13000, "units": "GeV"} in masses["qualifiers"]
    bins = spectrum["independent_variables"][0]["values"]
    assert (bins[0]["low"], bins[-1]["high"]) == result.fits["main"].window


def test_the_latex_table_has_the_values_and_keeps_names_as_text(tmp_path):
    text = export(RESULTS["sources"](), tmp_path)[0].read_text()
    assert r"top mass & 170.19 $\pm$ 0.59 (stat) $\pm$ 2.25 (syst) & ${}^{+0.59}_{-0.59}$ \\" in text
    assert r"{[}a]\_b \& 5\% \#\textbackslash{}input\{x\} \$\textasciicircum{}" in text
    assert r"gluino mass & $>$ 988 (95\%)" in export(with_limits(), tmp_path)[0].read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_the_tables(tmp_path):
    tables = "".join(export(make(), tmp_path)[0].read_text() for make in RESULTS.values())
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_failed_fit_is_not_exported(tmp_path):
    with pytest.raises(InputError, match="not valid"):
        export(top().model_copy(update={"valid": False}), tmp_path)
    with pytest.raises(InputError, match=r"toys\.json: not a whole result"):
        export(FORMAT1 / "toys.json", tmp_path)
    assert not list(tmp_path.iterdir())
