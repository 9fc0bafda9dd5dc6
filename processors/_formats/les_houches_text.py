"""The blocks of a Les Houches file.

It is scanned rather than parsed as XML: generators write headers and trailers that are not well-formed, and a
truncated file must be an error.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from energypeak._io.faults import BadFile
from energypeak.processors._formats.streams import lines_of

_MARKUP = re.compile(r"<!--|<!\[CDATA\[|<(/?[A-Za-z]\w*)([^<>]*)(>|$)")
_WEIGHT_LINE = re.compile(r"""\s*<wgt id=["']([^"']*)["']>\s*([^\s<]+)\s*</wgt>\s*$""")
_WEIGHT = "="  # and an id: the tag that stands for a whole <wgt>
_ENDS = {"<!--": "-->", "<![CDATA[": "]]>"}
_BLOCKS = ("init", "event", "eventgroup", "wgt")
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"']+))""")
_MATCHING = re.compile(r"\s*(?P<value>-?\d+(\.\d*)?)\s*=\s*(?P<key>ickkw|ktdurham|ptlund)\b")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")


@dataclass
class Block:
    """<init> or an <event>."""

    rows: list[list[str]] = field(default_factory=list)
    weights: dict[str, str] = field(default_factory=dict)  # by id
    trials: str | None = None
    group: int = 0  # the same for the parts of an <eventgroup>, and otherwise each event's own


def number(word: str) -> float:
    try:
        return float(word)
    except ValueError:  # Fortran writes 1.0D+01, and for three digits 1.0-100
        return float(_BARE_EXPONENT.sub("E", word.upper().replace("D", "E").rstrip(",")))


def _attributes(text: str) -> dict[str, str]:
    return {name: "".join(value) for name, *value in _ATTRIBUTE.findall(text)}


def _pieces(path: str) -> Iterator[tuple[str | None, str]]:
    """Each tag with its attributes, and the text between as (None, text). Comments are left out."""
    skip_to, unfinished = None, ""
    for line in lines_of(path):
        if not (skip_to or unfinished or "<" in line):
            yield None, line
            continue
        line, unfinished = unfinished + line, ""
        if not skip_to and (match := _WEIGHT_LINE.match(line)):  # most of a file's lines may be these
            yield _WEIGHT + match[1], match[2]
            continue
        while line:
            if skip_to:
                _, found, line = line.partition(skip_to)
                skip_to = None if found else skip_to
            elif match := _MARKUP.search(line):
                yield None, line[: match.start()]
                line, skip_to = line[match.end() :], _ENDS.get(match[0])
                if match[3] and not match[2].endswith("/"):
                    yield match[1], match[2]
                elif match[3] and match[1] in ("weight", "weightinfo"):
                    yield match[1], match[2][:-1]
                elif not match[3] and match[1] in _BLOCKS:
                    unfinished = match[0]
            else:
                yield None, line
                break


def blocks(path: str) -> Iterator[Block]:
    """<init>, and then each <event>."""
    block: Block | None = None
    declared: list[str] = []  # the weights' names, for events that list only the values
    in_header = in_group = started = closed = False
    listed: list[str] | None = None  # inside <weights>
    group, group_trials, weight_id = 0, None, None
    for tag, text in _pieces(path):
        if tag is None:
            if block is None or not (words := text.split()):
                continue
            if weight_id is not None:
                block.weights[weight_id] = words[0]
            elif listed is not None:
                listed += words
            elif words[0][0] in "+-.0123456789":
                block.rows.append(words)
        elif tag[0] == _WEIGHT:
            if block is not None:
                block.weights[tag[1:]] = text
        elif tag in ("weight", "weightinfo") and (in_header or not group):
            attributes = _attributes(text)
            declared.append(attributes.get("id") or attributes.get("name") or str(len(declared)))
        elif tag in ("header", "/header"):
            in_header = tag == "header"
        elif in_header:
            continue
        elif tag in ("wgt", "/wgt"):
            weight_id = _attributes(text).get("id") if tag == "wgt" else None
        elif tag in ("weights", "/weights") and block:
            names = declared if len(declared) == len(listed or ()) else map(str, range(len(listed or ())))
            block.weights |= dict(zip(names, listed or (), strict=True))
            listed = [] if tag == "weights" else None
        elif tag in ("eventgroup", "/eventgroup"):
            in_group = tag == "eventgroup"
            group, group_trials = group + in_group, _trials(text)
        elif tag in ("init", "event"):
            if block is not None or (tag == "event") != started or closed:
                raise BadFile(path, f"has a misplaced <{tag}>. Were files joined, or is it damaged? List each whole.")
            group += started and not in_group
            block, started = Block(trials=_trials(text) or group_trials, group=group), True
            weight_id = listed = None
        elif tag in ("/init", "/event") and block is not None:
            yield block
            block = None
        elif tag == "/LesHouchesEvents":
            closed = block is None and not in_group
    if not started:
        raise BadFile(path, "has no <init>, so it is a banner or a broken Les Houches file. Is it the file you meant?")
    if not closed:
        raise BadFile(path, "truncated: it ends before </LesHouchesEvents>. Fetch or generate it again.")


def matching_setting(path: str) -> str | None:
    """The line of MadGraph's run card, if any, by which the events still await a matching or merging veto."""
    for line in lines_of(path):
        if "<event" in line.lstrip()[:6]:
            break
        setting = _MATCHING.match(line)
        if setting and float(setting["value"]) > 0:
            return f"{setting['key']} = {setting['value']}"
    return None


def _trials(text: str) -> str | None:
    attributes = _attributes(text) if "tri" in text else {}
    return attributes.get("trials") or attributes.get("ntries")
