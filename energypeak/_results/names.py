"""Names for readers, in place of the keys under which things are stored."""

from collections.abc import Mapping, Sequence
from typing import Any

from energypeak._config.fits import FitSettings

_PREFIXES = {"peak": "{} peak", "entries": "{} yield", "w": "width of the {} peak", "n": "tail of the {} peak"}
_PARAMETERS = {
    "entries": "signal yield",
    "entries_background": "background yield",
    "entries_control": "control region's yield",
    "entries_of_tail": "yield of the other peak's tail",
    "t": "slope of the other peak's tail",
    "b_background": "background's slope",
    "ratio": "ratio of the first two masses",
    "w": "width of the boosts' profile",
    "n": "tail of the boosts' profile",
    "blur_low": "resolution at the low end",
    "blur_high": "resolution at the high end",
    "radiated": "odds of radiation",
    "hardness": "hardness of the radiation",
    "outliers": "share of outliers",
}
_MOST_NAMES = 4
_OURS = {
    "events": "input files",  # the dataset that plain files make
    "Expected": "signal",  # in the check of the decay
    "Background": "background",
    "jet_scale": "jet energy scale",
    "jet_resolution": "jet energy resolution",
    "reference_size": "size of the reference sample",
    "response_transfer": "transfer of the response",
    "window_low": "window, low end",
    "window_high": "window, high end",
    "background_yield": "background yield",
    "background_shape": "background shape",
}


def listed(names: Sequence[str]) -> str:
    """
    >>> listed(["a"]), listed(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def label(name: str, settings: Mapping[str, Any]) -> str:
    """A particle, dataset, process, source or column, as `figures.labels` calls it."""
    return str((settings.get("figures") or {}).get("labels", {}).get(name, _OURS.get(name, name)))


def quantity_name(key: str, settings: Mapping[str, Any]) -> str:
    """`settings` is the analysis as a document stores it; the key is a quantity's or a parameter's.

    >>> [quantity_name(key, {"chain": {"particles": ["top", "W"]}}) for key in ("top", "peak_top", "edge")]
    ['top mass', 'top peak', 'edge']
    """
    particles = settings["chain"]["particles"]
    if key in particles:
        return f"{label(key, settings)} mass"
    prefix, _, particle = key.partition("_")
    if prefix == "peak" and particle in particles and is_three_body(settings):
        return "end point of the rest-frame energy"
    if prefix in _PREFIXES and particle in particles:
        return _PREFIXES[prefix].format(label(particle, settings))
    if prefix == "bend":
        return f"bend {particle} of the boosts' profile"
    return _PARAMETERS.get(key, key.replace("_", " "))


def fit_name(key: str, settings: Mapping[str, Any]) -> str:
    """A fit goes by its peaks, as in "the fit of the top peak"."""
    fit = settings["fits"][key]
    particles = [label(name, settings) for name in settings["chain"]["particles"] if name in fit["peaks"]]
    kind = "decay" if is_three_body(settings) else "peaks" if len(particles) > 1 else "peak"
    return f"the fit of the {listed(particles)} {kind}"


def is_three_body(settings: Mapping[str, Any]) -> bool:
    return bool(settings["chain"].get("bodies") == 3)


def is_whole_chain(settings: Mapping[str, Any]) -> bool:
    return any(FitSettings(**fit).whole_chain for fit in settings["fits"].values())


def component_name(key: str, settings: Mapping[str, Any]) -> str:
    """A term of a fit, such as "gluino decay" or "background"."""
    particle = key.removesuffix(" decay")
    return f"{label(particle, settings)} decay" if particle != key else label(key, settings)


def collisions(luminosity: float | None, settings: Mapping[str, Any], unit: str = "fb⁻¹") -> str:
    """
    >>> collisions(59.83, {"figures": {"energy": 13}}), collisions(None, {})
    ('59.8 fb⁻¹ (13 TeV)', '')
    """
    energy = (settings.get("figures") or {}).get("energy")
    amount = f"{float(f'{luminosity:.3g}'):g} {unit}" if luminosity else ""
    return f"{amount} ({energy:g} TeV)" if amount and energy else f"{energy:g} TeV" if energy else amount


def dataset_names(names: Sequence[str], settings: Mapping[str, Any]) -> str:
    """Datasets that were added up; of a long list, the first few."""
    shown = [label(name, settings) for name in names]
    return " + ".join(
        shown if len(shown) <= _MOST_NAMES else [*shown[: _MOST_NAMES - 1], f"{len(shown) - _MOST_NAMES + 1} more"]
    )
