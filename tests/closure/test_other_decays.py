"""Other decays need only other settings."""

import pytest
from toy_events import decay_events, write_tree

from energypeak import measure

SOFT = "[objects]\njet_pt = 5\nlepton_pt = 5\nlepton_eta = 5\n"
CASES = {
    "one decay, known partner": (
        {"masses": (600, 150), "visible": ["lepton"]},
        """[chain]
        particles = ["slepton", "neutralino"]
        visible = ["lepton"]
        known = { neutralino = 150 }
        [cuts]
        leptons = 2
        [fits.main]
        peaks = ["slepton"]
        window = [170, 460]
        """,
    ),
    "a jet and a lepton, with their edge": (
        {"masses": (1200, 700, 300), "visible": ["jet", "lepton"]},
        """[chain]
        particles = ["heavy", "middle", "light"]
        visible = ["jet", "lepton"]
        solve = "edge"
        [cuts]
        leptons = 2
        [fits]
        jet = { peaks = ["heavy"], window = [200, 780] }
        lepton = { peaks = ["middle"], window = [140, 580] }
        [edge]
        use = "measure"
        """,
    ),
    "one parent": (
        {"masses": (1000, 500, 350), "parents": 1},
        """[chain]
        particles = ["heavy", "middle", "light"]
        parents = 1
        solve = "edge"
        [cuts]
        bjets = 2
        [fits.main]
        shape = "cascade"
        peaks = ["heavy", "middle"]
        [edge]
        use = "constrain"
        """,
    ),
    "three steps, known mass in the middle": (
        {"masses": (2000, 1500, 1100, 800), "visible": ["jet", "bjet", "lepton"]},
        """[chain]
        particles = ["first", "second", "third", "last"]
        visible = ["jet", "bjet", "lepton"]
        known = { third = 1100 }
        [fits]
        jet = { peaks = ["first"], window = [220, 860] }
        b = { peaks = ["second"], window = [175, 690] }
        lepton = { peaks = ["third"], window = [130, 520] }
        """,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_closure(tmp_path, case):
    events, settings = CASES[case]
    (tmp_path / "analysis.toml").write_text(SOFT + settings)
    result = measure(
        write_tree(tmp_path / "a.root", decay_events(count=40_000, seed=1, **events)), tmp_path / "analysis.toml"
    )
    truths = dict(zip(result.settings["chain"]["particles"], events["masses"], strict=True))
    assert result.valid
    assert result.masses.keys() | result.assumed.keys() == truths.keys()
    for name, mass in result.masses.items():
        assert abs(mass.value - truths[name]) < 3 * mass.error < 0.25 * truths[name]
