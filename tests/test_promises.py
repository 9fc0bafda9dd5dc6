"""What was released keeps working. Add to tests/stored; never change or remove what is there."""

import importlib
import inspect
import json
import typing
from pathlib import Path

import pydantic
import pytest
import uproot

from energypeak import Analysis, Calibration, InputError, Result, Spectra, ToyStudy, fit
from energypeak._cli.arguments import parser
from energypeak._config.analysis import PRESETS
from energypeak._config.fileset import Metadata
from energypeak._paper.tables import PaperStudy
from energypeak._results.cutflow import Cutflow
from energypeak._results.mass_arithmetic import MassArithmetic

STORED = Path(__file__).parent / "stored"
ADDED = Path(__file__).parent / "interface_added.txt"  # since format 1; it only grows
DOCUMENTS = {
    "cutflow": Cutflow,
    "result": Result,
    "toys": ToyStudy,
    "calibration": Calibration,
    "masses": MassArithmetic,
    "paper": PaperStudy,
}
# A file's kind is the first word of its name.
STORED_DOCUMENTS = [path for path in sorted(STORED.glob("format*/*.json")) if path.stem.split("_")[0] in DOCUMENTS]


def signature(function):
    """A line for each parameter, so that a new one is a new line."""
    for at, item in enumerate(inspect.signature(function).parameters.values()):
        place = at if item.kind is item.POSITIONAL_OR_KEYWORD else item.kind.description
        yield f"({place}: {item.name}{'' if item.default is item.empty else f' = {item.default!r}'})"


def keys(kind, prefix):
    if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{prefix}.{name}"
            yield from keys(field.annotation, f"{prefix}.{name}")
    elif typing.get_origin(kind) is typing.Literal:
        yield from (f"{prefix} = {choice!r}" for choice in typing.get_args(kind))
    else:
        yield from (line for inner in typing.get_args(kind) for line in keys(inner, prefix))


def interface():
    for suffix in ("", ".processors", ".zfit_models", ".plots"):
        module = importlib.import_module(f"energypeak{suffix}")
        assert [name for name in dir(module) if not name.startswith("_")] == module.__all__
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if thing is not InputError and not isinstance(thing, type(pydantic.BaseModel)):
                yield from (path + line for line in signature(thing))
            for method in ("load", "save", "process"):
                yield from (f"{path}.{method}{line}" for line in signature(getattr(thing, method, lambda: None)))
    yield from keys(Analysis, "settings")
    for kind in ("bjet", "jet", "lepton"):  # the setting takes any name now, so these are tried
        assert Analysis.load("top", overrides={"chain.visible": [kind]}).chain.visible == (kind,)
        yield f"settings.chain.visible = {kind!r}"
    yield from keys(Metadata, "metadata")
    yield from (f"preset {path.stem}" for path in PRESETS.glob("*.toml"))
    for command, flags in parser()._subparsers._group_actions[0].choices.items():
        yield from (f"energypeak {command} {flag}" for action in flags._actions for flag in action.option_strings)


def test_the_public_interface():
    released, added = ((path.read_text().splitlines()) for path in (STORED / "interface.txt", ADDED))
    assert set(interface()) == {*released, *added}
    for snapshot in STORED.glob("format*/interface.txt"):
        assert set(snapshot.read_text().splitlines()) <= set(interface())


def holds(now, stored):
    """Everything that was stored is still there; later formats may add to it."""
    if isinstance(stored, dict):
        return all(key in now and holds(now[key], value) for key, value in stored.items() if key != "format")
    if isinstance(stored, list):
        return len(now) == len(stored) and all(map(holds, now, stored))
    return now == stored


@pytest.mark.parametrize("path", STORED_DOCUMENTS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_stored_documents_open_whole_and_newer_ones_are_refused(path, tmp_path, strict_json):
    name, copy = path.stem.split("_")[0], tmp_path / "copy.json"
    loaded = DOCUMENTS[name].load(path)
    loaded.save(copy)
    assert holds(strict_json(copy), strict_json(path))
    assert "<table>" in loaded._repr_html_()
    copy.write_text(json.dumps(strict_json(path) | {"format": 99}))
    with pytest.raises(InputError, match=r"copy\.json: written in format 99.*Upgrade"):
        DOCUMENTS[name].load(copy)


def test_stored_spectra_analysis_and_calibration_still_give_their_result():
    folder = STORED / "format1"
    stored = Result.load(folder / "result_calibrated.json")
    # The file leaves these to their defaults, which have improved since. The calibration brings its own shape.
    defaults = {"background.mode": "fixed", "background.shape": "exp_sqrt", "fits.main.shape": "peak"}
    assert holds(Analysis.load(folder / "analysis.toml", overrides=defaults).model_dump(mode="json"), stored.settings)
    result = fit(
        folder / "spectra.root", folder / "analysis.toml", signal="m170", calibration=folder / "calibration.json"
    )
    for field in ("value", "error", "systematic"):
        assert getattr(result.masses["top"], field) == pytest.approx(getattr(stored.masses["top"], field), abs=0.02)


def test_the_last_releases_spectra_and_analysis_still_give_their_result():
    folder = STORED / "format1_0c8e563"
    stored = Result.load(folder / "result.json")
    assert holds(Analysis.load(folder / "analysis.toml").model_dump(mode="json"), stored.settings)
    as_released = Analysis.load(folder / "analysis.toml", overrides={"fits.main.boosts": "rigid"})
    result = fit(folder / "spectra.root", as_released, signal="spectrum2")
    for name, mass in stored.masses.items():
        for field in ("value", "error", "systematic"):
            assert getattr(result.masses[name], field) == pytest.approx(getattr(mass, field), abs=0.02 * mass.error)


def test_newer_spectra_are_refused(tmp_path):
    with uproot.recreate(tmp_path / "spectra.root") as file:
        file["energypeak.json"] = '{"format": 99}'
    with pytest.raises(InputError, match="format 99"):
        Spectra.load(tmp_path / "spectra.root")
