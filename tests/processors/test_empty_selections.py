"""An empty selection is blamed on a cut only if the files hold what the analysis needs."""

import awkward as ak
import pytest
from test_les_houches import event, text
from toy_events import write_tree

from energypeak import Analysis, InputError, fill, fit


def refusal(path, settings=None):
    analysis = Analysis.load("top", overrides=settings)
    spectra = fill(path, analysis)
    with pytest.raises(InputError, match="Nothing to fit") as error:
        fit(spectra, analysis)
    return str(error.value)


def test_undecayed_particles_are_named(tmp_path):
    path = tmp_path / "a.lhe"
    path.write_text(text([event(partner=-6).replace(" 5 1 0", " 6 1 0")]))
    assert "whose top quarks are not decayed. Decay them" in refusal(path)
    path.write_text(text([event(partner=-6)]))
    assert "Loosen that cut" in refusal(path, {"objects.jet_pt": 500})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"input.jets": "KTjet"}, "Set input.jets and tagging.bit to jets that are tagged: VLCjet (bit 1 or 2)."),
        ({"input.jets": "VLCjet"}, "no jet has the tag bit 0 in VLCjet.BTag"),
        ({"input.jets": "KTjet", "tagging.method": "weight"}, "Set input.jets to jets that are tagged: VLCjet."),
        ({"input.jets": "VLCjet", "tagging": {"discriminant": "BTag", "threshold": 70}}, "its greatest is 6."),
        ({"input.jets": "VLCjet", "tagging.bit": 1, "cuts.bjets": 2}, "Loosen that cut"),
    ],
)
def test_jets_without_tags_are_named(tmp_path, settings, cause):
    momenta = {"PT": 100.0, "Eta": 0.0, "Phi": 0.0, "Mass": 0.0}
    collections = {"KTjet": momenta | {"BTag": 0, "Flavor": 0}, "VLCjet": momenta | {"BTag": 6, "Flavor": 5}}
    branches = {
        f"{name}.{leaf}": ak.Array([[value]]) for name, leaves in collections.items() for leaf, value in leaves.items()
    }
    message = refusal(write_tree(tmp_path / "a.root", branches, "Delphes"), settings)
    assert (cause in message, "Loosen" in message) == (True, "Loosen" in cause)
