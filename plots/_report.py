"""All the figures of a result, and the page that shows them."""

from collections.abc import Iterator
from pathlib import Path

from energypeak._config.validation import flattened
from energypeak._io.display import Section
from energypeak._results.cutflow import Cutflow
from energypeak._results.error_table import error_sections
from energypeak._results.names import collisions, dataset_names
from energypeak._results.other_answers import other_fits_section, other_ways_section
from energypeak._results.result import Result
from energypeak._results.result_text import answer_sections, caveat_sections, quality_sections
from energypeak.plots._cutflow import cutflow_drawings
from energypeak.plots._drawing import Drawing
from energypeak.plots._errors_by_source import error_drawings
from energypeak.plots._fit import fit_drawing, heading_of, other_fit_drawings
from energypeak.plots._masses import mass_drawings
from energypeak.plots._page import columns, figures, folded, tables, write_page


def result_drawings(result: Result) -> Iterator[Drawing]:
    yield from (fit_drawing(result, name) for name in result.fits)
    for drawings in (other_fit_drawings, mass_drawings, error_drawings):
        yield from drawings(result)


def write_report(result: Result, cutflow: Cutflow, directory: Path) -> None:
    heading = heading_of(result)
    answer = tables(answer_sections(result), "" if result.valid else "invalid")
    fits = figures((fit_drawing(result, name) for name in result.fits), directory)
    caveats = [tables([part], "warnings" * (part.title == "Warnings")) for part in caveat_sections(result)]
    settings = [(key, str(value)) for key, value in flattened(result.settings).items() if value is not None]
    provenance = [
        Section("Inputs", ("file",), [(name,) for name in result.inputs]),
        Section("Settings", ("key", "value"), settings),
        Section("Versions", ("package", "version"), list(result.versions.items())),
    ]
    details = {
        "Contours and profiles of the masses": ([], mass_drawings(result)),
        "Errors by source": (error_sections(result), error_drawings(result)),
        "Quality of the fits": (quality_sections(result), other_fit_drawings(result)),
        "Other fits and ways of solving": ([other_fits_section(result), other_ways_section(result)], ()),
        # The cutflow's warnings are already among the result's.
        "Events": (cutflow._sections()[1:], cutflow_drawings(cutflow, heading, result.fitted)),
        "How it was made": (provenance, ()),
    }
    write_page(
        directory / "report.html",
        f"Masses from energy peaks{' (blinded)' * result.blind}",
        ", ".join(
            filter(
                None, [dataset_names(result.fitted, result.settings), collisions(heading.luminosity, result.settings)]
            )
        ),
        [
            columns(f'<div class="answer">{answer}</div><div>{fits}</div>'),
            *caveats,
            *(
                folded(title, tables(parts) + columns(figures(drawn, directory)))
                for title, (parts, drawn) in details.items()
            ),
        ],
    )
