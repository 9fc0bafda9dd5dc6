"""The package's modules, searched by their source text, so that only those that are wanted need to be imported."""

import pkgutil
from pathlib import Path

import energypeak


def modules_that_hold(text):
    """The source of each module in which this text stands, by the module's name."""
    sources = {"energypeak": energypeak.__file__}
    for module in pkgutil.walk_packages(energypeak.__path__, "energypeak."):
        sources[module.name] = module.module_finder.find_spec(module.name).origin
    texts = {name: Path(path).read_text(encoding="utf-8") for name, path in sources.items()}
    return {name: source for name, source in texts.items() if text in source}
