"""What other tools write in a dataset's metadata, and what it means here."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

FB_PER_UNIT = {"fb": 1.0, "pb": 1e3, "nb": 1e6}
_XSEC = "(?:xs|xsec|xsection|crosssection|sigma)"
_SPELLINGS = {
    "xsec": "xs|xsec|xsection|crosssection",
    "sum_of_weights": "(?:gen)?(?:event)?sum(?:of)?(?:gen)?(?:event)?(?:w|weights?)",
    "luminosity": "(?:int|integrated)?lumi(?:nosity)?(?:inv)?(?:[fp]b)?(?:inv)?",
}
_FACTOR = re.compile("kfac|^k$|eff|filter|match|branching|^b[rf]$|scale|norm|weight|^sf$|lumi|^xs|crosssec|sigma")
_DESCRIPTIVE = re.compile(
    "year|era|period|campaign|version|run|size|nano|id$|^n(?:um)?(?:ev|entr|files)|events$|entries$|energy|sqrts"
    "|seed|^mass$|(?:err|error|unc|uncertainty|w2)$|^is"
)
_SAYS_DATA = {"isdata": True, "ismc": False, "issimulation": False, "issim": False}
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_NOMINAL = ("", "nominal", "nom", "central", "none", "default")


def _plain(key: str) -> str:
    return re.sub(r"[^a-z0-9]", "", key.lower())


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return not isinstance(value, bool)


def unit_of_cross_section(key: str) -> str | None:
    """The unit in a key such as `xsec_pb` or `crossSection_fb`."""
    match = re.fullmatch(f"{_XSEC}(?:in)?({'|'.join(FB_PER_UNIT)})", _plain(key))
    return match[1] if match else None


def our_name_for(key: str) -> str | None:
    """Our key for what this one holds. Its unit or its weight is unknown, so its value cannot be taken."""
    return next((ours for ours, spellings in _SPELLINGS.items() if re.fullmatch(spellings, _plain(key))), None)


def is_descriptive(key: str) -> bool:
    """A year, a count or an uncertainty, which no tool multiplies a yield by."""
    return bool(_DESCRIPTIVE.search(_plain(key))) and not re.search("eff|kfac", _plain(key))


def unapplied_factors(extra: Mapping[str, Any], *, any_number: bool) -> list[str]:
    """Keys by which another tool may scale a dataset: those named like a factor, or any that holds a number."""
    return [
        key
        for key, value in extra.items()
        if _is_number(value)
        and float(value) != 1
        and not (is_descriptive(key) or unit_of_cross_section(key))
        and (any_number or _FACTOR.search(_plain(key)))
    ]


def stated_events(extra: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """Keys such as `nevts`, by which other tools divide the cross-section."""
    for key, value in extra.items():
        if re.fullmatch("n(?:um)?(?:gen)?(?:evts|events)(?:total)?", _plain(key)) and _is_number(value):
            yield key, float(value)


def said_to_be_data(extra: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    """Keys such as `isMC`, and whether each says that the dataset is collision data."""
    for key, value in extra.items():
        if _plain(key) in _SAYS_DATA and (truth := _TRUTH.get(str(value).strip().lower())) is not None:
            yield key, truth == _SAYS_DATA[_plain(key)]


def alternative_named(extra: Mapping[str, Any]) -> str | None:
    """The Analysis Grand Challenge marks a process's alternative samples with `variation`."""
    name = str(extra.get("variation")).strip()
    return None if name.lower() in _NOMINAL else name
