import shutil
import subprocess
import zipfile

import numpy as np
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


def tables_of(result, folder):
    with zipfile.ZipFile(export(result, folder)[1]) as archive:
        return {name: next(yaml.safe_load_all(archive.read(name))) for name in archive.namelist()}


def test_the_masses_covariance_is_that_of_masses_solved_from_scattered_observables(tmp_path):
    result = cascade()
    table = tables_of(result, tmp_path)["covariance_of_the_masses.yaml"]
    names = [cell["value"] for cell in table["independent_variables"][1]["values"]]
    exported = np.reshape([cell["value"] for cell in table["dependent_variables"][0]["values"]], (3, 3))

    centre = [result.peaks["gluino"].value, result.peaks["sbottom"].value, result.edge.value]
    first, second, edge = np.random.default_rng(1).multivariate_normal(centre, result.covariance, 100_000).T
    ratio = edge**2 / (4 * first * second)
    gluino = 2 * first / (1 - ratio**-2)
    sbottom = gluino / ratio
    neutralino = np.sqrt(sbottom**2 - 2 * sbottom * second)
    assert names[:3] == ["gluino mass", "sbottom mass", "neutralino mass"]
    assert exported == pytest.approx(np.cov([gluino, sbottom, neutralino]), rel=0.03)


@pytest.mark.parametrize("name", ["limits", "sources", "blind"])
def test_limits_a_single_mass_and_blinded_masses_have_no_covariance(name, tmp_path):
    assert "covariance_of_the_masses.yaml" not in tables_of(RESULTS[name](), tmp_path)


def test_counts_are_exported_with_poisson_intervals(tmp_path):
    fit = top().fits["main"]
    ones = [1.0] * len(fit.curve.values)
    counted = fit.model_copy(update={"curve": fit.curve.model_copy(update={"values": ones, "errors": ones})})
    spectrum = tables_of(top().model_copy(update={"fits": {"main": counted}}), tmp_path)["spectrum_1.yaml"]
    (error,) = spectrum["dependent_variables"][0]["values"][0]["errors"]
    assert error["asymerror"] == pytest.approx({"plus": 2.300, "minus": -0.827}, abs=1e-3)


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
