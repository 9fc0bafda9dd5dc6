"""The pages of the manual, by their file names, and the parts of a page."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]}
# A block's language, its file's name if it has one, and its content. The site's own directives are not matched.
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def prose_of(path):
    return BLOCK.sub("", path.read_text())


def anchors_of(path):
    headings = re.findall(r"^#+ (.+)", prose_of(path), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]
