"""The paper's method and the cascade model side by side: what `make measure` prints."""

import sys
from pathlib import Path

import energypeak
from energypeak._io.display import Section, as_text
from energypeak._physics.kinematics import observables_of

SPECTRA = {"spectrum1": "Spectrum I", "spectrum2": "Spectrum II"}


def cells(result):
    """What a result says about each quantity; a mass that it only assumes is marked."""
    row = {f"{name} peak": peak._text() for name, peak in result.peaks.items()}
    row["edge"] = result.edge._text() if result.edge else "not found"
    for name, mass in result.masses.items():
        row[f"{name} mass"] = f"{result.assumed[name]:g} (assumed)" if name in result.assumed else mass._text()
    return row


def analysis_of(preset):
    return energypeak.Analysis.load(preset, overrides={"figures.energy": 14})


def main(fileset, out):
    spectra = energypeak.fill(fileset, "gluino", out=out)
    sections, valid = [], True
    for signal, title in SPECTRA.items():
        methods = {"paper": signal, "cascade": "gluino"}
        results = {
            method: energypeak.fit(spectra, analysis_of(preset), signal=signal, out=Path(out, f"{signal}_{method}"))
            for method, preset in methods.items()
        }
        masses = list(results["cascade"].true_masses.values())
        paper, cascade = map(cells, results.values())
        truths = [*observables_of(*masses), *masses]
        rows = [(name, f"{truth:.5g}", paper[name], cascade[name]) for name, truth in zip(paper, truths, strict=True)]
        notes = [f"{method}: {warning}" for method, result in results.items() for warning in result.warnings]
        sections += [
            Section(f"{title} [GeV]", ("quantity", "true", "paper's method", "cascade model"), rows),
            Section.notes(f"Warnings for {title}", notes),
        ]
        valid &= all(result.valid for result in results.values())
    print(as_text(sections))
    print(f"\nResults, figures and a report.html for each are in {out}/")
    return 0 if valid else 3


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
