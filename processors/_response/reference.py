"""The summed tallies of the samples → references, once they are known to be fit for it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from coffea.processor import accumulate

from energypeak._arrays import Array
from energypeak._config.analysis import Analysis
from energypeak._errors import InputError
from energypeak._physics.flavour import JET_RADIUS
from energypeak._physics.kinematics import chain_peaks
from energypeak._results.directions import JetsByDirection
from energypeak._results.packed import Packed
from energypeak._results.response import LOG_RATIOS, STEP, Production, Reference, Tallies, tally
from energypeak.processors._response.decay_tree import Codes
from energypeak.processors._response.tallies import SEPARATIONS
from energypeak.processors._running.gathering import Gathered

_OF_ALL_EVENTS = ("partons", "jets", "produced")
_RIVAL, _FOUND = 0.05, 0.9  # shares of the events: of a second chain that makes it ambiguous; of the chain, at least
_FEWEST_SELECTED = 100
_WIDEST_MASS, _MASS_TOLERANCE, _SAME_MASS = 0.15, 0.02, 0.005  # relative
_TOO_CLOSE, _WIDEST_JET, _RADIUS_TOLERANCE = 0.01, 0.58, 0.07


def joined_by_masses(files: Sequence[Gathered], analysis: Analysis) -> list[Gathered]:
    """Files that were read one by one, added up where their particles have the same masses."""
    joined: list[tuple[Array, Gathered]] = []
    for item in (item for item in files if item.output.get("events")):
        sample = item.output["chains"][_the_chain(item.dataset.name, item.output, analysis)]["sample"]
        masses = np.median(sample.columns["masses"], axis=(0, 1))
        if first := next((other for known, other in joined if np.allclose(masses, known, _SAME_MASS, 0.5)), None):
            first.output, first.files = accumulate([first.output, item.output]), [*first.files, *item.files]
        else:
            joined.append((masses, item))
    points = [item for _, item in joined] or [files[0]]
    points[0].skipped = [skipped for item in files for skipped in item.skipped]
    return points


def references_of(gathered: Sequence[Gathered], analysis: Analysis) -> tuple[dict[str, Reference], list[str]]:
    """By dataset, with the warnings."""
    references, warnings = {}, []
    for item in gathered:
        name = item.dataset.name
        if not item.output.get("events"):
            reasons = "".join(f" Skipped {skipped.file}: {skipped.reason}" for skipped in item.skipped[:1])
            raise InputError(f"{name}: it has no events to learn from. Check its files.{reasons}")
        references[name] = reference = _reference(name, item.output, analysis)
        warnings += [f"{name}: {text}" for text in _warnings(item, reference, analysis)]
    (name, first), *others = references.items()
    for other, reference in others:
        if (reference.read_as, reference.tag_weight) != (first.read_as, first.tag_weight) or (
            abs(reference.jet_radius - first.jet_radius) > _RADIUS_TOLERANCE
        ):
            raise InputError(f"{name} and {other} have different jets or tags. Learn one detector at a time.")
    return references, warnings


def _described(codes: Codes) -> str:
    return f"truth.particles = {list(codes[0])} with truth.visible = {list(codes[1])}"


def _the_chain(name: str, output: Mapping[str, Any], analysis: Analysis) -> Codes:
    chain = analysis.chain
    found: dict[Codes, int] = {codes: sums["events"] for codes, sums in output.get("chains", {}).items()}
    if not found:
        raise InputError(
            f"{name}: no event has {chain.parents} of the decay {' → '.join(chain.particles)} among its generator "
            "particles. Check [chain] and [truth]; truth.visible gives the visible particles' PDG codes."
        )
    rivals = sorted((codes for codes in found if found[codes] > _RIVAL * max(found.values())), key=lambda c: -found[c])
    if len(rivals) > 1:
        listed = "; or ".join(f"{_described(codes)} ({found[codes]} events)" for codes in rivals)
        raise InputError(f"{name}: several decays in it match the chain. Set {listed}.")
    return rivals[0]


def _reference(name: str, output: Mapping[str, Any], analysis: Analysis) -> Reference:
    codes = _the_chain(name, output, analysis)
    if len(output["detectors"]) > 1:
        raise InputError(f"{name}: its files have different jets or tags. Learn one detector at a time.")
    ((read_as, tag_weight),), sums = output["detectors"], output["chains"][codes]
    sample, (total, selected) = sums["sample"].columns, sums["weights"][:, 0]
    unit, selected_unit = sums["weights"][:, 0] / np.maximum(sums["weights"][:, 1], 1e-300)
    if min(total, selected) <= 0 or selected * selected_unit < _FEWEST_SELECTED:
        raise InputError(
            f"{name}: the selection leaves {selected * selected_unit:.0f} effective events of it, and a response "
            f"cannot be learnt from under {_FEWEST_SELECTED}. Give it thousands, or loosen the cuts."
        )
    low, masses, high = np.quantile(sample["masses"].astype(float), [0.1, 0.5, 0.9], axis=(0, 1))
    if (high - low > _WIDEST_MASS * masses + 1).any():
        raise InputError(
            f"{name}: its particles have no one mass each, but range from {low.round().tolist()} to "
            f"{high.round().tolist()} GeV. Make each mass point a dataset, or choose one with input.model."
        )
    tallies = {
        key: Packed.of(values * (unit if key in _OF_ALL_EVENTS else selected_unit))
        for key, values in sums["tallies"].items()
    }
    by_direction = {key: Packed.of(values * selected_unit) for key, values in sums["by_direction"].items()}
    return Reference(
        masses=tuple(masses.round(2).tolist()),
        particles=codes[0],
        visible=codes[1],
        events=total * unit,
        selected_events=selected * selected_unit,
        efficiency=selected / total,
        extra_tags=max(sums["extra_tags"][1] / max(sums["extra_tags"][0], 1e-300), 0),
        jet_radius=_jet_radius(sums["separations"]),
        tag_weight=tag_weight,
        read_as=dict(read_as),
        widths=Packed.of(_widths(sample, masses, analysis.chain.emitted_masses)),
        tallies=Tallies(**tallies),
        production=_production(sample),
        by_direction=JetsByDirection(**by_direction) if by_direction else None,
    )


def _jet_radius(separations: Array) -> float:
    """The ΔR below which there are hardly any pairs of jets."""
    least = SEPARATIONS[np.argmax(separations.cumsum() > _TOO_CLOSE * separations.sum())]
    return round(max(float(least), JET_RADIUS), 2)


def _widths(sample: Mapping[str, Array], masses: Array, visible: Sequence[float]) -> Array:
    """Each decay is shared between two bins, so that a narrow particle stays at its mass."""
    decayed = chain_peaks(list(np.moveaxis(sample["masses"].astype(float), -1, 0)), visible)
    ratios = np.maximum(np.moveaxis(np.array(decayed), 0, -1) / chain_peaks(list(masses), visible), 1e-3)
    below, share = np.divmod(np.clip((np.log(ratios) - LOG_RATIOS[0]) / STEP, 0, len(LOG_RATIOS) - 1.001), 1)
    bins = np.arange(len(visible)), np.array([below, below + 1], dtype=np.intp)
    counts = tally(
        (len(visible), len(LOG_RATIOS)), bins, np.array([1 - share, share]) * sample["weights"][:, None, None]
    )
    shares: Array = counts / counts.sum(axis=1, keepdims=True)
    return shares


def _production(sample: Mapping[str, Array]) -> Production:
    terms, met = (np.concatenate([sample[name].real, sample[name].imag]) for name in ("met_terms", "met"))
    shares = np.linalg.lstsq(terms, met, rcond=1e-6)[0]
    return Production(
        groups=Packed.of(sample["groups"]),
        weights=Packed.of(sample["weights"] / np.abs(sample["weights"]).mean()),
        velocities=Packed.of(np.moveaxis(sample["velocities"], 1, 0)),
        met_shares=tuple(shares.tolist()),
        met_rest=Packed.of((met - terms @ shares).reshape(2, -1)),
    )


def _warnings(item: Gathered, reference: Reference, analysis: Analysis) -> Iterator[str]:
    found = item.output["chains"][reference.particles, reference.visible]["events"] / item.output["events"]
    if found < _FOUND:
        yield f"only {found:.0%} of its events hold the chain. The rest are left out, and are no part of the model."
    stated = analysis.chain.completed(item.dataset.metadata.masses or ())
    if stated and not (
        len(stated) == len(reference.masses) and np.allclose(stated, reference.masses, _MASS_TOLERANCE, 1)
    ):
        yield f"its particles' masses, {list(reference.masses)}, are used, and not its metadata's {list(stated)}."
    if reference.jet_radius > _WIDEST_JET:
        yield f"its jets are {reference.jet_radius:g} wide in ΔR. A response is validated for radii of 0.4 and 0.5."
    yield from (f"skipped {skipped.file}: {skipped.reason}" for skipped in item.skipped)
    yield from dict.fromkeys(f"a file {text}" for file in item.files for text in file.warnings)
    yield from (*item.warnings, *sorted(item.output["warnings"]))
