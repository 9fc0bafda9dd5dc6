"""Every kind of notice that the package defines, found in its source."""

import importlib

from package_source import modules_that_hold

from energypeak._results.notices import NoticeKind


def notice_kinds():
    """The kinds in the order of their codes. One that several modules import is listed once."""
    kinds = {}
    for name in modules_that_hold("NoticeKind("):
        for value in vars(importlib.import_module(name)).values():
            if isinstance(value, NoticeKind):
                kinds[id(value)] = value
    return sorted(kinds.values(), key=lambda kind: kind.code)
