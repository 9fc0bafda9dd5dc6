"""Results to draw and print without a fit: the stored ones, and those changed by hand."""

from pathlib import Path

from energypeak import Result
from energypeak._results.curves import Curve
from energypeak._results.hypothesis import HypothesisCheck, Rival
from energypeak._results.result import Shift, SourceGroup, SystematicErrors, Total

FORMAT1 = Path(__file__).parent.parent / "stored/format1"


def cascade():
    return Result.load(FORMAT1 / "result.json")


def checked():
    """With a check of the decay that failed."""
    met = Curve(
        label="MET [GeV]",
        edges=[0, 50, 150],
        values=[90, 60],
        errors=[9, 8],
        components={"Expected": [50, 400]},
        pulls=[4, -4],
    )
    rival = Rival(decay="three-body", chi2=1.5, preferred=True)
    check = HypothesisCheck(verdict="disagrees", chi2=32, ndf=1, p_value=2e-8, distributions={"met": met}, rival=rival)
    return cascade().model_copy(update={"hypothesis": check})


def top():
    return Result.load(FORMAT1 / "result_calibrated.json")


def with_settings(result, **tables):
    return result.model_copy(update={"settings": result.settings | tables})


def top_with_sources(odd_name="b_tag"):
    """Its sources are out of order, and of every kind: paired, one-sided, failed, grouped, and a set."""

    def source(noise=None, **variations):
        error = None if None in variations.values() else max(map(abs, variations.values()))
        return dict.fromkeys(("top", "peak_top"), Shift(variations=variations, error=error, noise=noise))

    sources = {
        odd_name: source(up=0.11, down=-0.12),
        "jes_a": source(0.05, up=0.3, down=-0.3),
        "jet_scale": source(0.21, up=-2.0, down=1.5),
        "jes_b": source(0.05, up=0.4, down=-0.35),
        "tune": source(0.6, up=-0.9),
        "pdf": source(**{str(member): 0.01 * member for member in range(1, 31)}),
    }
    groups = {
        "jes": SourceGroup(members=["jes_a", "jes_b"], how="quadrature", errors={"top": 0.5, "peak_top": 0.5}),
        "pdf": SourceGroup(members=["pdf"], how="replicas", errors={"top": 0.088, "peak_top": 0.088}),
    }
    result, total = top(), 2.254
    totals = {"top": result.masses["top"], "peak_top": result.peaks["top"]}
    errors = SystematicErrors(
        sources=sources,
        groups=groups,
        totals={key: Total(statistical=item.error, systematic=total) for key, item in totals.items()},
    )
    mass, peak = (item.model_copy(update={"systematic": total}) for item in totals.values())
    return result.model_copy(update={"systematics": errors, "masses": {"top": mass}, "peaks": {"top": peak}})
