"""One self-contained page: tables, figures with their captions, and details that fold away."""

import base64
import html
from collections.abc import Iterable, Sequence
from pathlib import Path

from energypeak._io.display import Section, as_html
from energypeak._io.storage import write_text
from energypeak.plots._drawing import Drawing

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 76rem;
  margin: 1.5rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; margin-bottom: .2rem; }
h1 + p { color: #555; margin-top: 0; }
h1, h1 + p, h3, li, figcaption { overflow-wrap: anywhere; }
h3 { font-size: 1.05rem; margin: 1.1rem 0 .4rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e3e3e3; vertical-align: top; }
td.short { white-space: nowrap; }
td:not(.short) { min-width: 12rem; overflow-wrap: anywhere; }
.notes { margin: 0; padding: .5rem 1rem .5rem 2rem; background: #f4f6f8; border-left: 4px solid #94a4a2; }
.warnings .notes { background: #fff6e0; border-color: #ffa90e; }
.invalid .notes { background: #fdecea; border-color: #bd1f01; }
.invalid h3 { color: #bd1f01; }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 28rem), 1fr)); gap: 0 2rem; }
.columns > * { min-width: 0; }
.columns > .wide { grid-column: 1 / -1; }
.answer section:first-child td:nth-child(2) { font-weight: 600; }
figure { margin: 1rem 0; }
img { display: block; width: 100%; max-width: 40rem; }
.wide img { max-width: none; }
figcaption { color: #555; font-size: .9rem; }
details { border-top: 1px solid #ccc; padding: .7rem 0; }
details:first-of-type { margin-top: 1.5rem; }
summary { font-size: 1.15rem; font-weight: 600; cursor: pointer; }
@media (max-width: 40rem) {
  table { font-size: .8rem; }
  th, td { padding-right: .6rem; }
  td.short { white-space: normal; }
  td:not(.short) { min-width: 7rem; }
}
"""


def tables(sections: Sequence[Section], kind: str = "") -> str:
    return "".join(f'<section class="{kind}">{as_html([section])}</section>' for section in sections if section.rows)


def figures(drawings: Iterable[Drawing], directory: Path) -> str:
    """Each is written to `directory` too."""
    parts = []
    for drawing in drawings:
        image, caption = (
            base64.b64encode(drawing.save(directory)[0].read_bytes()).decode(),
            html.escape(drawing.caption),
        )
        parts.append(
            f'<figure class="{"wide" * (len(drawing.panels) > 1)}"><img alt="{caption.partition(". ")[0]}" '
            f'src="data:image/png;base64,{image}"><figcaption>{caption}</figcaption></figure>'
        )
    return "\n".join(parts)


def columns(content: str) -> str:
    return content and f'<div class="columns">{content}</div>'


def folded(title: str, content: str) -> str:
    return content and f"<details><summary>{html.escape(title)}</summary>\n{content}\n</details>"


def write_page(path: Path, title: str, subtitle: str, parts: Iterable[str]) -> None:
    body = "\n".join(filter(None, parts))
    write_text(
        path,
        f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{html.escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{html.escape(title)}</h1>
<p>{html.escape(subtitle)}</p>
{body}
</body>
</html>
""",
    )
