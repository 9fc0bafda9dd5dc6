"""A first look at each file, before any events are processed."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import awkward as ak
import numpy as np

from energypeak._config.analysis import Analysis
from energypeak._config.fileset import Source
from energypeak._errors import InputError, suggestion
from energypeak._io.faults import BadFile
from energypeak.processors._formats.absences import what_is_lacking
from energypeak.processors._formats.event_files import EventFile, open_events, open_stored
from energypeak.processors._formats.format import MODEL_FLAG, Statement
from energypeak.processors._formats.layout import HOOK_PARTS, Layout, nominal_weight, resolve_layout
from energypeak.processors._formats.reader import Reader
from energypeak.processors._formats.weights import (
    factor_terms,
    marks_simulation,
    may_be_the_generators,
    owner_of,
    weight_like,
)

_WILD_VARIATION = 3.0


@dataclass(frozen=True)
class Survey:
    path: str
    stored_at: str
    tree: str
    format: str
    events: int
    layout: Layout
    basket_edges: tuple[int, ...]
    fingerprint: tuple[object, ...]
    model: str | None  # the point of a scan that its events are of
    statement: Statement
    warnings: tuple[str, ...]
    lacks: str | None = None  # the cause and its remedy, if it holds none of a particle that the analysis needs


def survey_file(source: Source, analysis: Analysis, role: str | None) -> Survey:
    with open_events(source, analysis.input) as file:
        return survey_of(file, analysis, role)


def survey_of(file: EventFile, analysis: Analysis, role: str | None) -> Survey:
    """The survey of a file that is open already."""
    # What a hook supplies is known only once it has run, so until then nothing is required of the file.
    supplied = HOOK_PARTS if analysis.input.prepare else ()
    layout = resolve_layout(file.branches(), analysis, role, file.path, supplied, file.format.findings(file))
    model = _model(file, analysis.input.model)
    statement = Statement() if layout.is_data else _statement(file, layout, model)
    _refuse_weights_of_objects(file, layout)
    warnings = [*layout.warnings, *statement.warnings, *_role_warnings(file, layout, role)]
    warnings += [statement.weight_doubt] if statement.weight_doubt and not analysis.input.weight else []
    warnings += _variation_warnings(file, layout)
    visible = {code for kind in analysis._needs().visible.values() for code in kind.pdg or ()}
    others = [code for code in statement.other_particles if code not in visible]
    if layout.cuts_on_met and others:
        warnings.append(
            f"has final particles {others}, which count as seen. If they are not, add them to input.unseen."
        )
    if layout.model and not layout.model_flag:
        warnings.append(f"has no events of input.model. {suggestion(layout.model, file.format.models(file))}")
    for _, tagger in layout.taggers:
        if tagger.method == "discriminant" and filled_range(file, tagger.branch) is None and file.events:
            warnings.append(
                f"has only placeholders in {tagger.branch}. `energypeak inspect` lists those that are filled."
            )
    return Survey(
        path=file.path,
        stored_at=file.stored_at,
        tree=file.tree_name,
        format=file.description,
        events=file.events,
        layout=layout,
        basket_edges=file.basket_edges(layout.branches),
        fingerprint=file.fingerprint(),
        model=model,
        statement=statement,
        warnings=tuple(warnings),
        lacks=what_is_lacking(file, layout, analysis, statement),
    )


def reopen(survey: Survey) -> AbstractContextManager[EventFile]:
    return open_stored(survey.path, survey.stored_at, survey.tree)


def filled_range(file: EventFile, branch: str) -> tuple[float, float] | None:
    """A discriminant's range in the first events; None if it is constant or holds only negative sentinels."""
    values = ak.to_numpy(ak.ravel(file.sample(branch))).astype(float)
    values = values[np.isfinite(values)]
    if not len(values) or values.max() <= -1 or (values.min() == values.max() <= 0):
        return None
    return float(values.min()), float(values.max())


def _model(file: EventFile, chosen: str | None) -> str | None:
    models = file.format.models(file)
    if len(models) > 1 and not chosen:
        raise InputError(f"{file.path}: is a scan of several models. Set input.model to one: {', '.join(models)}.")
    if chosen and models and models != [chosen] and not any(name.startswith(MODEL_FLAG) for name in file.branches()):
        raise BadFile(
            file.path,
            f"is of {', '.join(models)}, and has no {MODEL_FLAG} branches by which to pick {chosen}. "
            "Keep them when skimming.",
        )
    return (chosen or models[0]) if models else None


def _statement(file: EventFile, layout: Layout, model: str | None) -> Statement:
    statement = file.format.statement(file, model)
    if layout.weight and layout.weight in statement.xsec_fb_by_weight:
        return replace(statement, xsec_fb=statement.xsec_fb_by_weight[layout.weight])
    nominal = nominal_weight(file.branches(), file.format, layout.findings)
    if statement.xsec_fb and layout.weight not in (None, nominal) and not statement.weight_doubt:
        doubt = (
            "the cross-section in its files is for their nominal weight, and input.weight changes only the shapes. "
            "To change the rate too, give xsec, or reweight with input.scale_factors."
        )
        return replace(statement, xsec_doubt=doubt)
    return statement


def _refuse_weights_of_objects(file: EventFile, layout: Layout) -> None:
    """Even where each event happens to have one such object."""
    for branch in dict.fromkeys(term.branch for term in layout.weight_terms if term.position is None):
        if (owner := owner_of(branch, file.branches(), file.format)) and file.sample(branch).ndim > 1:
            raise InputError(
                f"{file.path}: '{branch}' has a value for each {owner}, and a weight is one number an event. "
                f"Combine them in input.prepare, or pick one, as in {branch}[0]."
            )


def _variation_warnings(file: EventFile, layout: Layout) -> Iterator[str]:
    """A few events may lack a variation, but if all do it would look like an error of zero."""
    count = file.sampled_events
    for _, factor in layout.weight_variations if count else ():
        columns = file.read([branch for branch, _ in factor_terms(factor)], 0, count)
        values = Reader(columns, file.path, count).factor_or_nan(factor)
        if not len(values := values[np.isfinite(values)]):
            raise BadFile(
                file.path,
                f"has no value of {factor} in its first {count} events. Correct systematics.weights; positions count "
                "from 0, and `energypeak inspect` lists the weights with their lengths.",
            )
        if not 1 / _WILD_VARIATION < (typical := np.median(values)) < _WILD_VARIATION:
            yield (
                f"has {factor} near {typical:.3g}, but a variation is a factor on the weight, and so near 1. "
                'In systematics.weights, divide it by its own nominal value, as in "a/b".'
            )
            return


def _role_warnings(file: EventFile, layout: Layout, role: str | None) -> Iterator[str]:
    """Only NanoAOD's own weight tells simulation from data for sure."""
    names = file.branches()
    is_known_data = layout.findings.is_data
    if layout.is_data and not is_known_data and file.events and nominal_weight(names, file.format, layout.findings):
        yield "is simulated but listed as data, so its generator weights are not used."
    elif is_known_data and not layout.is_data:
        yield 'is collision data, but listed as simulation. Give it the role "data", and no cross-section.'
    elif role != "data" and not layout.weight and not is_known_data:
        yield from _unnamed_weight_warnings(names, layout)
    named = not role and layout.weight and not nominal_weight(names, file.format, layout.findings)
    if named and file.events and not ak.any(file.sample(layout.weight_terms[0].branch) != 0):
        yield f'has only zeros in {layout.weight}. If it is collision data, give it the role "data".'
    if layout.weight in layout.scale_factors:
        yield f"is weighted by {layout.weight} twice, as its generator weight too. Take it out of input.scale_factors."


def _unnamed_weight_warnings(names: Collection[str], layout: Layout) -> Iterator[str]:
    """Only the weight in input.weight enters the sum of weights, whatever a hook or a scale factor does with it."""
    unused = list(filter(marks_simulation, weight_like(names)))
    if not layout.is_data and (layout.supplied or layout.scale_factors):
        unused = [name for name in unused if may_be_the_generators(name, names, layout.format)]
    if not unused:
        return
    if misplaced := [name for name in unused if name in layout.scale_factors]:
        yield (
            f"has {misplaced[0]} among input.scale_factors, which stay out of the sum of weights. If it is the "
            "generator's weight, the normalisation is wrong: name it in input.weight instead."
        )
        return
    taken = "is taken as collision data" if layout.is_data else "is not weighted"
    warning = (
        f"{taken}, though it has {', '.join(unused[:4])}. If it is simulated, name its weight in input.weight; "
        'if not, give it the role "data".'
    )
    if layout.supplied and not layout.is_data:
        warning += (
            " If the hook's weights hold the generator's, it is missing from the sum of weights, and the "
            "normalisation is wrong: leave it out of the hook."
        )
    yield warning
