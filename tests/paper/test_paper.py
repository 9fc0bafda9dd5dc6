import re

import pytest


def test_the_quick_study(run, tmp_path, strict_json, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # tests/plots renders figures
    status, out, _ = run("paper", "--quick", "--out", tmp_path)
    assert status == 0
    assert "MadGraph" in out
    selection, _, _, second, robustness = (
        {row["quantity"]: row for row in rows} for rows in strict_json(tmp_path / "paper.json")["tables"].values()
    )

    def numbers(cell):
        return [float(word) for word in re.findall(r"\d+\.?\d*", cell)]

    assert 100 < numbers(selection["Spectrum II: cross-section after cuts [fb]"]["ours"])[0] < 130
    assert 0.45 < numbers(selection["Spectrum II: the pairing is right"]["ours"])[0] < 0.55
    assert numbers(selection["Z+4b: cross-section after cuts [fb]"]["ours"])[0] == pytest.approx(1.47, abs=0.01)
    z4b, least, most = (
        numbers(row["ours"])[0] for name, row in selection.items() if "Delphes" in name or "QCD" in name
    )
    assert 0.4**4 < z4b / 1.47 < 0.7**4  # four tags
    assert 0 < least < most
    row = second["way 1: gluino (true 1000)"]
    mean, error, spread = numbers(row["cascade"])
    assert row["paper"] == "935 ± 258"
    assert abs(mean - 1000) < 3 * error < 120
    assert 0.75 < spread / error < 1.25
    # With a massless neutralino the sbottom is twice its peak, and so is its error, but for the few that reach zero.
    peak, doubled = (
        numbers(second[name]["ours"]) for name in ("sbottom peak (true 127.5)", "way 2: sbottom (true 500)")
    )
    assert doubled[:2] == pytest.approx([2 * peak[0], 2 * peak[1]], rel=0.15)
    assert numbers(robustness["background × 100: gluino"]["cascade"])[1] > error
    for kind in (
        "steps",
        "constraints",
        "sensitivity",
        "paper_fit_main",
        "cascade_fit_main",
        "paper_background100_toys_peaks",
    ):
        assert (tmp_path / f"spectrum2_{kind}.pdf").exists()
