"""All the figures of a result, and one self-contained page that shows them."""

import base64
import html
from collections.abc import Iterator
from pathlib import Path

from energypeak._config.validation import flattened
from energypeak._io.display import Section, as_html
from energypeak._io.storage import write_text
from energypeak._results.cutflow import Cutflow
from energypeak._results.result import Result
from energypeak.plots._cutflow import draw_cutflow
from energypeak.plots._fit import draw_curve, save_fit_figure, shortened, with_pull_panel
from energypeak.plots._masses import draw_profiles, draw_regions, draw_systematics, systematics_panels
from energypeak.plots._style import RED, figure_path, saved_figure

_WIDE = (14.0, 4.8)
# Figures that only some results have. One left by an earlier run would pass for this run's.
_OPTIONAL = ("edge", "dijet_mass", "profiles", "regions", "systematics", "cutflow")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
h1, td, li { overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e3e3e3; vertical-align: top; }
.notes { background: #fff6e0; border-left: 4px solid #ffa90e; padding: .6rem 1rem .6rem 2rem; }
.invalid { color: #bd1f01; }
figure { display: inline-block; margin: .5rem 1rem .5rem 0; max-width: 100%; vertical-align: top; }
img { max-width: 100%; max-height: 26rem; }
figcaption { color: #555; }
"""


def save_figures(result: Result, cutflow: Cutflow, directory: Path) -> Iterator[tuple[str, str]]:
    """Yields each figure's name and caption once it is written."""
    label = shortened(" + ".join(result.fitted))
    for name, fit in result.fits.items():
        save_fit_figure(result, name, directory, f"fit_{name}")
        yield f"fit_{name}", f"Fit '{name}'"
        if fit.control:
            with saved_figure(directory, f"control_{name}") as figure:
                draw_curve(fit.control, *with_pull_panel(figure), label=label, title="Control region")
            yield f"control_{name}", f"The control region of fit '{name}'"
    if result.edge and result.edge.curve:
        with saved_figure(directory, "edge") as figure:
            draw_curve(
                result.edge.curve, *with_pull_panel(figure), label=label, title=f"Edge: {result.edge._text()} GeV"
            )
        yield "edge", "The edge fit"
    if result.pair_masses:
        with saved_figure(directory, "dijet_mass", (6.5 * len(result.pair_masses), 5.0)) as figure:
            for ax, curve in zip(
                figure.subplots(1, len(result.pair_masses), squeeze=False)[0], result.pair_masses.values(), strict=True
            ):
                if result.edge and result.edge.value:
                    ax.axvline(result.edge.value, ymax=0.8, color=RED, ls="--", label=f"Edge ({result.edge.source})")
                draw_curve(curve, ax, label=label)
        yield "dijet_mass", "Pair masses: the paper's pairing, and the one that the edge bounds"
    if result.cascade and result.cascade.regions:
        with saved_figure(directory, "profiles", _WIDE) as figure:
            draw_profiles(figure, result)
        yield "profiles", "The profile likelihood of each mass"
        with saved_figure(directory, "regions", _WIDE) as figure:
            draw_regions(figure, result, result.cascade.regions)
        yield "regions", "68% and 95% regions"
    if result.systematics and (panels := systematics_panels(result, result.systematics)):
        with saved_figure(directory, "systematics", (2.5 + 4.5 * len(panels), 6.0)) as figure:
            draw_systematics(figure, result.systematics, panels)
        yield "systematics", "Errors by source"
    if cutflow.filled:
        with saved_figure(directory, "cutflow") as figure:
            draw_cutflow(cutflow, result.fitted, figure.subplots())
        yield "cutflow", "Cutflow"


def write_report(result: Result, cutflow: Cutflow, directory: Path) -> None:
    figures = dict(save_figures(result, cutflow, directory))
    for name in set(_OPTIONAL) - figures.keys():
        for suffix in ("png", "pdf"):
            figure_path(directory, name, suffix).unlink(missing_ok=True)
    images = "\n".join(
        f'<figure><img alt="{html.escape(caption)}" src="data:image/png;base64,'
        f'{base64.b64encode(figure_path(directory, name).read_bytes()).decode()}">'
        f"<figcaption>{html.escape(caption)}</figcaption></figure>"
        for name, caption in figures.items()
    )
    settings = [(key, str(value)) for key, value in flattened(result.settings).items() if value is not None]
    provenance = [
        Section("Inputs", ("file",), [(name,) for name in result.inputs]),
        Section("Settings", ("key", "value"), settings),
        Section("Versions", ("package", "version"), list(result.versions.items())),
    ]
    events = as_html(cutflow._sections()[1:])  # its warnings are already among the result's
    title = html.escape(f"Masses from energy peaks: {' + '.join(result.fitted)}")
    write_text(
        directory / "report.html",
        f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1{"" if result.valid else ' class="invalid"'}>{title}</h1>
{result._repr_html_()}
<h2>Figures</h2>
{images}
{"<h2>Events</h2>" + events if events else ""}
<h2>How it was made</h2>
{as_html(provenance)}
</body>
</html>
""",
    )
