"""A block of code that opens with ```toml title="NAME" is a file. The site shows its name as a caption."""

import re

_TITLED = re.compile(r'^```(\w+) title="([^"]+)"$', re.MULTILINE)


def _add_captions(app, page, source):
    source[0] = _TITLED.sub(r"```{code-block} \1\n:caption: '`\2`'\n", source[0])


def setup(app):
    app.connect("source-read", _add_captions)
    return {"parallel_read_safe": True}
