"""What `energypeak inspect` says about a file."""

import awkward as ak
import numpy as np

from energypeak._arrays import Array
from energypeak._config.fileset import Source
from energypeak._config.reading import Input
from energypeak._io.display import Section
from energypeak._io.faults import BadFile
from energypeak.processors._formats.event_files import EventFile, open_events
from energypeak.processors._formats.events import SURELY_MEV
from energypeak.processors._formats.format import Statement, TextFormat
from energypeak.processors._formats.layout import (
    discriminants,
    find_jets,
    find_leptons,
    find_met,
    is_collision_data,
    nominal_weight,
    plain_jets,
    settings_for,
)
from energypeak.processors._formats.momenta import collections_of, met_collections
from energypeak.processors._formats.survey import SAMPLED_EVENTS, filled_range, sample
from energypeak.processors._formats.weights import SKIM_RESCALE, owner_of, weight_like


def inspect_file(source: Source, settings: Input) -> list[Section]:
    with open_events(source, settings) as file:
        names, format = file.branches(), file.format
        settings, warnings = settings_for(format, settings)
        if settings.jets not in collections_of(names, format) and len(jets := plain_jets(names, format)) == 1:
            warnings.append(f"has no '{settings.jets}' collection. What follows is for input.jets = \"{jets[0]}\".")
            settings = settings.model_copy(update={"jets": jets[0]})
        models = format.models(file)
        model = settings.model or (models[0] if len(models) == 1 else None)
        statement = format.statement(file, model)
        flavour = format.branch(settings.jets, format.flavour)
        weight = settings.weight or nominal_weight(names, format, format.findings(file))
        facts = {
            "format": file.description,
            "tree": "" if isinstance(format, TextFormat) else file.tree_name,
            "events": str(file.events),
            "kind": "collision data, unless given a role" if is_collision_data(names, settings, None) else "simulation",
            "collections": ", ".join(sorted({*collections_of(names, format), *met_collections(names, format)})),
            **_objects(file, settings, warnings),
            "true flavour": f"{flavour}: {_bjets_an_event(file, flavour)}" if flavour in names else "none",
            "weights used": weight or "none: each event counts once",
            "sum of weights": _sum_of_weights(file, statement),
            "cross-section": f"{statement.xsec_fb:.6g} fb, from {statement.xsec_source}" if statement.xsec_fb else "",
            "models": ", ".join(models),
            "other final particles": ", ".join(map(str, statement.other_particles)),
        }
        warnings += filter(None, (*statement.warnings, statement.xsec_doubt, statement.weight_doubt))
        first = f"(first {min(file.events, SAMPLED_EVENTS)} events)"
        return [
            Section.notes("Warnings", [f"{source.path}: {warning}" for warning in warnings]),
            Section(source.path, ("property", "value"), [(name, fact) for name, fact in facts.items() if fact]),
            Section(f"b-tag discriminants {first}", ("branch", "state"), _discriminants(file, settings.jets)),
            Section(f"Weights {first}", ("branch", "values an event", "mean"), _weights(file)),
            Section(f"Triggers {first}", ("branch", "events passing"), _flags(file, ("HLT_", "trig"))),
            Section(f"Filters {first}", ("branch", "events passing"), _flags(file, ("Flag_",))),
        ]


def _objects(file: EventFile, settings: Input, warnings: list[str]) -> dict[str, str]:
    """What `fill` would read, as far as it would get."""
    names, facts = file.branches(), {}
    try:
        met = find_met(names, file.format, settings, file.path)
        facts["MET used"] = ", ".join(met.values()) or "minus the sum of what is seen"
        leptons, doubts = find_leptons(names, file.format, settings, file.path)
        facts["leptons used"] = ", ".join(map(str, leptons)) or "none"
        jets = list(find_jets(names, file.format, settings.jets, file.path).values())
        facts["jets used"] = ", ".join(jets)
    except BadFile as error:
        warnings.append(error.reason)
        return facts
    warnings += doubts
    if settings.units == "GeV" and len(pt := _numbers(sample(file, jets[0]))) and np.median(np.abs(pt)) > SURELY_MEV:
        warnings.append(f'{jets[0]} looks like MeV. If it is, set input.units = "MeV".')
    return facts


def _numbers(column: ak.Array) -> Array:
    values = np.asarray(ak.ravel(column), dtype=float)
    return values.compress(np.isfinite(values))


def _bjets_an_event(file: EventFile, flavour: str) -> str:
    column = sample(file, flavour)
    return f"{np.count_nonzero(np.abs(_numbers(column)) == 5) / max(len(column), 1):.2f} b jets an event"


def _sum_of_weights(file: EventFile, statement: Statement) -> str:
    if SKIM_RESCALE in file.branches():
        return f"from the events, times {SKIM_RESCALE}"
    if (totals := statement.totals) and totals.sum_of_weights and totals.events != file.events:
        return f"{totals.sum_of_weights:.8g} from the Runs tree: a skim of {totals.events or 'more'} events"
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
        column = sample(file, name)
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
    return [(name, str(np.count_nonzero(ak.to_numpy(sample(file, name))))) for name in names]
