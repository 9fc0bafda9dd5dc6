"""Formulae are turned into MathML when the site is built, so that a browser needs no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

logger = logging.getLogger(__name__)


def _write(translator, node, display):
    markup = convert(node.astext(), display=display)
    for command in re.findall(r"\\[a-zA-Z]+", markup):  # the converter passes on what it does not know
        logger.warning("A formula has the unknown command %s.", command, location=node)
    if display == "block":
        markup = f'<div class="formula">{markup}</div>'
    translator.body.append(markup)
    raise nodes.SkipNode


def _write_inline(translator, node):
    _write(translator, node, "inline")


def _write_block(translator, node):
    _write(translator, node, "block")


def setup(app):
    app.add_html_math_renderer("mathml", (_write_inline, None), (_write_block, None))
    return {"parallel_read_safe": True}
