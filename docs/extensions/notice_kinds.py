"""Every kind of notice that the package defines, found in its source."""

import importlib
import pkgutil
from pathlib import Path

import energypeak
from energypeak._results.notices import NoticeKind


def sources_with_notices():
    """The source text of each module that makes a `NoticeKind`, by the module's name."""
    sources = {}
    for module in pkgutil.walk_packages(energypeak.__path__, "energypeak."):
        text = Path(module.module_finder.find_spec(module.name).origin).read_text(encoding="utf-8")
        if "NoticeKind(" in text:
            sources[module.name] = text
    return sources


def notice_kinds():
    """The kinds in the order of their codes. One that several modules import is listed once."""
    kinds = {}
    for name in sources_with_notices():
        for value in vars(importlib.import_module(name)).values():
            if isinstance(value, NoticeKind):
                kinds[id(value)] = value
    return sorted(kinds.values(), key=lambda kind: kind.code)
