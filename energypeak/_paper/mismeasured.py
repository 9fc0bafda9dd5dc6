"""The paper's footnote: how much QCD 4b passes the cuts on MET that the detector alone has made."""

import awkward as ak
import numpy as np
import uproot

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._inference.corrections.response.detector import Detector
from energypeak._inference.corrections.response.tables import JetTable
from energypeak._io.display import plus_minus
from energypeak._io.text_files import read_json
from energypeak._paper.tables import PaperRow, row
from energypeak._physics.kinematics import to_cartesian
from energypeak._workflow.example import SAMPLES
from energypeak._workflow.learning import learn_response

_QCD_FB = 12_870.6
_DRAWS = 50  # of the detector, for each QCD event
_SIGMAS_95 = 1.645


def mismeasured_rows() -> list[PaperRow]:
    """Rates after the cuts and the four tags, in the detector of the shipped Delphes sample."""
    analysis = Analysis.load("gluino-jets")
    response = learn_response(SAMPLES / "delphes_reference.root", analysis, None, {}).response
    assert response
    (table,) = (JetTable(reference, analysis.chain) for reference in response.references.values())
    detector = Detector([table], analysis)

    def rate(name: str, xsec_fb: float, draws: int, *, along_jets: bool = False) -> tuple[float, float]:
        partons, weights = _four_partons(name)
        partons, transverse = np.tile(partons, (1, draws, 1)), np.tile(partons[0] + 1j * partons[1], (draws, 1))
        # Each parton radiates as in the decay nearest to it in energy, and the two chains' peaks add up to half of HT.
        decay = np.abs(np.log(np.abs(transverse)[..., None] / table.peaks)).argmin(axis=-1)
        energy = 0.0 if along_jets else np.abs(transverse).sum(axis=1) / 2
        shares = np.tile(weights / weights.sum() / draws, draws)
        entered = detector(partons, decay, -transverse.sum(axis=1), shares, energy).entered.max(axis=1)
        by_event = xsec_fb * entered.reshape(draws, -1).sum(axis=0)
        return float(by_event.sum()), float(np.linalg.norm(by_event))

    z4b = rate("z4b", read_json(SAMPLES / "fileset.json")["z4b"]["metadata"]["xsec_fb"], 1)
    least, (most, error) = rate("qcd4b", _QCD_FB, _DRAWS, along_jets=True), rate("qcd4b", _QCD_FB, _DRAWS)
    return [
        row("In Delphes, after cuts and tags [fb]: Z+4b", ours=plus_minus(*z4b)),
        row("the same: QCD 4b, with MET along its mismeasured jets", "sub-dominant", plus_minus(*least)),
        row("the same: QCD 4b, with all the false MET of gluino events", ours=f"< {most + _SIGMAS_95 * error:.2g}"),
    ]


def _four_partons(name: str) -> tuple[Array, Array]:
    """(component, event, parton), and the events' weights."""
    with (SAMPLES / f"{name}.root").open("rb") as stream, uproot.open(stream) as file:
        tree = file["Events"]
        columns = (ak.to_numpy(tree[f"Jet_{leaf}"].array()).astype(float) for leaf in ("pt", "eta", "phi", "mass"))
        return np.array(to_cartesian(*columns)), tree["genWeight"].array(library="np").astype(float)
