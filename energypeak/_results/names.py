"""Names for readers, in place of the keys under which things are stored."""

from collections.abc import Mapping, Sequence
from typing import Any

_PREFIXES = {"peak": "{} peak", "entries": "{} yield"}


def listed(names: Sequence[str]) -> str:
    """
    >>> listed(["a"]), listed(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def label(name: str, settings: Mapping[str, Any]) -> str:
    """A particle, dataset, process, source or column, as `figures.labels` calls it."""
    return str((settings.get("figures") or {}).get("labels", {}).get(name, name))


def quantity_name(key: str, settings: Mapping[str, Any]) -> str:
    """`settings` is the analysis as a document stores it; the key is a quantity's or a parameter's.

    >>> [quantity_name(key, {"chain": {"particles": ["top", "W"]}}) for key in ("top", "peak_top", "edge")]
    ['top mass', 'top peak', 'edge']
    """
    particles = settings["chain"]["particles"]
    if key in particles:
        return f"{label(key, settings)} mass"
    prefix, _, particle = key.partition("_")
    if prefix in _PREFIXES and particle in particles:
        return _PREFIXES[prefix].format(label(particle, settings))
    return key.replace("_", " ")


def fit_name(key: str, settings: Mapping[str, Any]) -> str:
    """A fit goes by its peaks, as in "the fit of the top peak"."""
    fit = settings["fits"][key]
    particles = [label(name, settings) for name in settings["chain"]["particles"] if name in fit["peaks"]]
    return f"the fit of the {listed(particles)} peak{'s' if len(particles) > 1 else ''}"
