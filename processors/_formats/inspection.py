"""What `energypeak inspect` says about a file."""

import json
from collections.abc import Iterator

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._config.fileset import Source
from energypeak._config.reading import Input
from energypeak._io.display import Section
from energypeak._io.faults import BadFile
from energypeak.processors._formats.event_files import EventFile, open_events
from energypeak.processors._formats.format import SURELY_MEV, FileTraits, Statement, TextFormat
from energypeak.processors._formats.jets import TAG_BITS, discriminants, find_jets, plain_jets
from energypeak.processors._formats.layout import find_met, is_collision_data, nominal_weight, settings_for
from energypeak.processors._formats.leptons import find_leptons, lepton_collections, lepton_like
from energypeak.processors._formats.momenta import collections_of, met_collections, momentum_branches
from energypeak.processors._formats.survey import filled_range
from energypeak.processors._formats.weights import SKIM_RESCALE, may_be_the_generators, owner_of, weight_like


def inspect_file(source: Source, settings: Input) -> list[Section]:
    with open_events(source, settings) as file:
        names = file.branches()
        format = file.format
        findings = format.findings(file)
        settings, warnings = settings_for(names, settings, findings)
        needed = []
        if settings.jets not in collections_of(names) and len(jets := plain_jets(names)) == 1:
            warnings.append(f"has no '{settings.jets}' collection. What follows is for input.jets = \"{jets[0]}\".")
            needed.append(f'input.jets = "{jets[0]}"')
            settings = settings.model_copy(update={"jets": jets[0]})
        models = format.models(file)
        model = settings.model or (models[0] if len(models) == 1 else None)
        statement = format.statement(file, model)
        is_data = is_collision_data(names, settings, None, findings)
        flavour = None if findings.is_data else format.find(names, settings.jets, format.flavour)
        weight = None if findings.is_data else settings.weight or nominal_weight(names, format, findings)
        facts = {
            "format": file.description,
            "tree": "" if isinstance(format, TextFormat) else file.tree_name,
            "events": str(file.events),
            "kind": "collision data, unless given a role" if is_data else "simulation",
            "units": _units(file, settings, findings),
            "collections": ", ".join(sorted({*collections_of(names), *met_collections(names)})),
            **_objects(file, settings, warnings),
            "true flavour": f"{flavour}: {_bjets_an_event(file, flavour)}" if flavour else "none",
            "weights used": weight or "none: each event counts once",
            "sum of weights": _sum_of_weights(file, statement),
            "cross-section": f"{statement.xsec_fb:.6g} fb, from {statement.xsec_source}" if statement.xsec_fb else "",
            "models": ", ".join(models),
            "other final particles": ", ".join(map(str, statement.other_particles)),
        }
        warnings += filter(
            None, (*statement.warnings, statement.xsec_doubt, statement.weight_doubt, statement.sum_doubt)
        )
        needed += _input_settings(file, settings, findings, is_weighted=bool(weight))
        needed += _tagging_settings(file, settings.jets, has_flavour=bool(flavour))
        first = f"(first {file.sampled_events} events)"
        return [
            Section.notes("Warnings", [f"{source.path}: {warning}" for warning in warnings]),
            Section(source.path, ("property", "value"), [(name, fact) for name, fact in facts.items() if fact]),
            Section.notes("Settings to start from, each for --set or for the top of an analysis file", needed),
            Section(f"b-tag discriminants {first}", ("branch", "state"), _discriminants(file, settings.jets)),
            Section(f"Weights {first}", ("branch", "values an event", "mean"), _weights(file)),
            Section(f"Triggers {first}", ("branch", "events passing"), _flags(file, ("HLT_", "trig"))),
            Section(f"Filters {first}", ("branch", "events passing"), _flags(file, ("Flag_",))),
        ]


def _units(file: EventFile, settings: Input, findings: FileTraits) -> str:
    if file.format.units:
        return f"{settings.units}, as the format defines"
    return f"{settings.units}, " + ("by the size of its momenta" if findings.units else "by input.units")


def _objects(file: EventFile, settings: Input, warnings: list[str]) -> dict[str, str]:
    """What `fill` would read, as far as it would get."""
    names = file.branches()
    facts = {}
    try:
        met = find_met(names, file.format, settings, file.path)
        facts["MET used"] = ", ".join(met.values()) or "minus the sum of what is seen"
        leptons, doubts = find_leptons(names, file.format, settings, file.path)
        facts["leptons used"] = ", ".join(map(str, leptons)) or "none"
        facts["jets used"] = ", ".join(find_jets(names, file.format, settings.jets, file.path).values())
    except BadFile as error:
        warnings.append(error.reason)
        return facts
    warnings += doubts
    if branch := _looks_like_mev(file, settings):
        warnings.append(f'{branch} looks like MeV. If it is, set input.units = "MeV".')
    return facts


def _looks_like_mev(file: EventFile, settings: Input) -> str | None:
    """The jets' first branch, if it is taken as GeV and is a thousand times too large for that."""
    branch = next(iter(momentum_branches(file.branches(), settings.jets).values()), None)
    values = _numbers(file.sample(branch)) if branch and settings.units == "GeV" else np.zeros(0)
    return branch if len(values) and np.median(np.abs(values)) > SURELY_MEV else None


def _input_settings(file: EventFile, settings: Input, findings: FileTraits, *, is_weighted: bool) -> Iterator[str]:
    """The lines of TOML that the file seems to need besides input.jets."""
    names = file.branches()
    if _looks_like_mev(file, settings):
        yield 'input.units = "MeV"'
    weights = [name for name in weight_like(names) if may_be_the_generators(name, names, file.format)]
    if weights and not is_weighted and not findings.is_data:
        others = f", or {' or '.join(weights[1:4])}" if weights[1:] else ""
        yield f'input.weight = "{weights[0]}"  # if it is simulated{others}'
    found, unknown = lepton_collections(names, file.format, settings)
    if unknown and set(lepton_like(names)) - set(found):
        yield f"input.leptons = {json.dumps(lepton_like(names))}  # if leptons are counted or vetoed"


def _tagging_settings(file: EventFile, jets: str, *, has_flavour: bool) -> list[str]:
    names = file.branches()
    format = file.format
    usual = format.usual_tagger
    if usual and format.find(names, jets, usual.leaf):
        instead = "  # in place of the true flavour" if has_flavour else ""
        return [
            f'tagging.discriminant = "{usual.leaf}"{instead}',
            f"tagging.threshold = {usual.threshold:g}  # {usual.meaning}",
        ]
    if has_flavour or (format.tagged_by_bits and format.branch(jets, TAG_BITS) in names):
        return []
    ranges = {name: span for name in discriminants(names, format, jets) if (span := filled_range(file, name))}
    if not ranges:
        return []
    branch, (low, high) = next(iter(ranges.items()))
    others = "  # or another of those below" if len(ranges) > 1 else ""
    is_flag = set(_numbers(file.sample(branch)).tolist()) <= {0, 1}
    threshold = (
        "tagging.threshold = 0.5" if is_flag else f"tagging.threshold = ...  # yours, from {low:.3g} to {high:.3g}"
    )
    return [f'tagging.discriminant = "{branch}"{others}', threshold]


def _numbers(column: ak.Array) -> Array:
    values = np.asarray(ak.ravel(column), dtype=float)
    return values.compress(np.isfinite(values))


def _bjets_an_event(file: EventFile, flavour: str) -> str:
    column = file.sample(flavour)
    return f"{np.count_nonzero(np.abs(_numbers(column)) == 5) / max(len(column), 1):.2f} b jets an event"


def _sum_of_weights(file: EventFile, statement: Statement) -> str:
    if SKIM_RESCALE in file.branches():
        return f"from the events, times {SKIM_RESCALE}"
    if statement.samples:
        sums = " and ".join(f"{sample.sum_of_weights:.8g}" for sample in statement.samples)
        return f"{sums} from {statement.samples[0].branch}, for all the files of its sample"
    if (totals := statement.totals) and totals.sum_of_weights and totals.events != file.events:
        return f"{totals.sum_of_weights:.8g} from the {totals.source}: a skim of {totals.events or 'more'} events"
    return "from the events"


def _discriminants(file: EventFile, jets: str) -> list[tuple[str, ...]]:
    ranges = {name: filled_range(file, name) for name in discriminants(file.branches(), file.format, jets)}
    return [(name, "filled, {:.3g} to {:.3g}".format(*span) if span else "not filled") for name, span in ranges.items()]


def _weights(file: EventFile) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    forms = file.table.forms()
    for name in weight_like(file.branches()):
        if name not in forms or not _is_numeric(forms[name]):
            continue
        column = file.sample(name)
        lengths = np.unique(ak.num(column)) if column.ndim > 1 and len(column) else np.ones(1, dtype=int)
        length = str(lengths[0]) if len(lengths) == 1 else f"{lengths[0]} to {lengths[-1]}"
        if column.ndim > 1 and (owner := owner_of(name, file.branches(), file.format)):
            length = f"one for each {owner}"
        values = _numbers(column)
        rows.append((name, length, f"{values.mean():.4g}" if len(values) else "not filled"))
    return rows


def _is_numeric(form: "ak.forms.Form") -> bool:
    return bool(form.is_numpy or (form.is_list and not form.parameter("__array__") and _is_numeric(form.content)))


def _flags(file: EventFile, prefixes: tuple[str, ...]) -> list[tuple[str, ...]]:
    names = sorted(name for name, form in file.table.forms().items() if name.startswith(prefixes) and form.is_numpy)
    return [(name, str(np.count_nonzero(ak.to_numpy(file.sample(name))))) for name in names]
