"""The directive `notices` lists every kind of notice by its code, with its wording."""

import string

from docutils import nodes
from notice_kinds import notice_kinds
from sphinx.util.docutils import SphinxDirective


class Notices(SphinxDirective):
    def run(self):
        return [_section(kind) for kind in notice_kinds()]


def _section(kind):
    wording = nodes.paragraph()
    for text, name, _, _ in string.Formatter().parse(kind.wording):
        wording += nodes.Text(text)
        if name:
            wording += nodes.emphasis(text=f"⟨{name}⟩")
    title = nodes.title("", "", nodes.literal(text=kind.code))
    return nodes.section("", title, wording, ids=[kind.code])


def setup(app):
    app.add_directive("notices", Notices)
    return {"parallel_read_safe": True}
