"""What `energypeak inspect` says about a file."""

from energypeak._config.fileset import Source
from energypeak._config.reading import Input
from energypeak._io.display import Section
from energypeak.processors._formats.event_files import EventFile, open_events
from energypeak.processors._formats.layout import LHE, dialect_of, discriminants, looks_like_data, met_branches
from energypeak.processors._formats.survey import SAMPLED_EVENTS, filled_range


def inspect_file(source: Source, settings: Input) -> list[Section]:
    with open_events(source, settings) as file:
        names = file.branches()
        dialect, header = dialect_of(names), file.les_houches_header()
        collections = dialect.collections(names)
        flavour = dialect.branch(settings.jets, dialect.flavour)
        weight = settings.weight or dialect.weight
        facts = {
            "format": dialect.name if dialect is LHE else f"{dialect.name}, {file.container} '{file.tree_name}'",
            "events": str(file.events),
            "kind": "collision data" if looks_like_data(names, dialect) else "simulation",
            "collections": ", ".join(collections) or "none",
            "true flavour": flavour if flavour in names else "none",
            "MET used": ", ".join(met_branches(names, dialect, settings.met)) or "minus the sum of what is seen",
            "weights used": weight if weight in names else "none: each event counts once",
            "sum of weights": _sum_of_weights(file),
        }
        if header:
            facts["cross-section"] = f"{header['xsec_fb']:.6g} fb"
            facts["other final particles"] = ", ".join(map(str, header["other_particles"])) or "none"
        ranges = {name: filled_range(file, name) for name in discriminants(names, dialect, settings.jets)}
    missing = f"{source.path} has no '{settings.jets}' collection. Set input.jets to one of those below."
    return [
        Section.notes("Warnings", [] if settings.jets in collections else [missing]),
        Section(source.path, ("property", "value"), list(facts.items())),
        Section(
            f"b-tag discriminants (first {min(file.events, SAMPLED_EVENTS)} events)",
            ("branch", "state"),
            [
                (name, "filled, {:.3g} to {:.3g}".format(*span) if span else "not filled")
                for name, span in ranges.items()
            ],
        ),
    ]


def _sum_of_weights(file: EventFile) -> str:
    totals = file.totals()
    if totals and totals.events != file.events:
        return f"{totals.sum_of_weights:.8g} from the Runs tree: a skim of {totals.events or 'more'} events"
    return "from the events"
