"""What a result takes for granted, in plain words."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from energypeak._config.chain import Chain
from energypeak._io.display import decimals_for
from energypeak._results.error_table import leading_keys, quantities_of
from energypeak._results.names import label, listed, quantity_name

if TYPE_CHECKING:
    from energypeak._results.result import Result

_VISIBLE = {"bjet": "b", "jet": "jet", "lepton": "lepton"}
_MATRIX_ELEMENTS = {
    "flat": "a flat Dalitz plot",
    "contact_plus": "a contact interaction with like CP",
    "contact_minus": "a contact interaction with unlike CP",
}
_BACKGROUND_MODES, _CONSTRAINED = {"fixed": "is taken as exact", "free": "floats freely"}, "stays near its estimate"
_BACKGROUND_SHAPES = {"exp_sqrt": "exp(−b√E)", "flexible": "a flexible curve", "template": "a template"}


def assumptions(result: "Result") -> Iterator[str]:
    settings = result.settings
    if blind := settings.get("blind"):
        yield (
            f"BLINDED: each value has its own secret offset within ±{blind['size']:g} GeV. Errors are true to 2 digits."
            if result.blind
            else "Nothing is blinded, since only simulation was fitted."
        )
    yield _decay(settings)
    if energy := settings["chain"].get("collision_energy"):
        yield f"The parents are made in pairs at √s = {energy:g} GeV, less any radiation. The energy scale is exact."
    yield from _alternatives(result)
    for particle, mass in result.assumed.items():
        yield f"The {label(particle, settings)} mass is {mass:g} GeV."
    if result.cascade and (mirror := result.cascade.mirror) and not mirror.masses:
        why = "" if mirror.delta_chi2 is None else f": the other fits worse by Δχ² = {mirror.delta_chi2:.0f}"
        yield f"Of two sets of masses that give the same energies and edge, the {mirror.chosen} is right{why}."
    if result.edge and result.edge.constrains:
        yield f"The {result.edge.source} edge belongs to the same chain, and constrains the masses."
    yield _background(result)
    if result.raw:
        yield "The calibration's simulation describes these events."
    if uses_response(result):
        yield "The reference sample's detector and shower describe these events."
    if not result.systematics:
        yield "No systematic error is included: [systematics] in the settings adds them."


def uses_response(result: "Result") -> bool:
    return result.systematics is not None and "reference_size" in result.systematics.sources


def luminosity_of(result: "Result") -> float | None:
    """A result that does not say what it was fitted to has only the setting."""
    return result.settings.get("luminosity") if result.simulated is None else result.luminosity


def _decay(settings: Mapping[str, Any]) -> str:
    chain, particles = Chain(**settings["chain"]), [label(name, settings) for name in settings["chain"]["particles"]]
    seen = [_VISIBLE.get(kind, kind) for kind in chain.emitted]
    if chain.bodies == 3:
        step = f"{particles[0]} → {' '.join(seen)} {particles[1]}"
        return f"Every {particles[0]} decays as {step}, with {_MATRIX_ELEMENTS[chain.matrix_element]}."
    steps = [f"{parent} → {one} {left}" for parent, one, left in zip(particles, seen, particles[1:], strict=False)]
    masses = [f"{mass:g}" for mass in chain.emitted_masses]
    weighing = f", with {'visible masses' if masses[1:] else 'a visible mass'} of {listed(masses)} GeV"
    spin = f"has a polarisation of {chain.assumed_polarisation:g}" if chain.assumed_polarisation else "is unpolarised"
    spin = "may be polarised" if chain.collision_energy else spin
    return f"Every {particles[0]} {spin} and decays as {', then '.join(steps)}{weighing * any(chain.emitted_masses)}."


def _alternatives(result: "Result") -> Iterator[str]:
    """How far the answer moves under other assumptions. None of this is in its errors."""
    quantities, keys = quantities_of(result), leading_keys(result)

    def move(key: str, shift: float | None) -> str:
        size = "an unknown amount" if shift is None else f"{shift:+z.{decimals_for(quantities[key].error)}f} GeV"
        return f"the {quantity_name(key, result.settings)} by {size}"

    for assumption, shifts in result.assumption_shifts.items() if keys else ():
        other = "a polarisation greater by 0.1" if assumption == "polarisation" else _MATRIX_ELEMENTS[assumption]
        yield f"{other[0].upper()}{other[1:]} would move {listed([move(key, shifts.get(key)) for key in keys])}."


def _background(result: "Result") -> str:
    fits = [
        fit
        for fit in result.fits.values()
        if fit.background_shape or fit.background_fit or "background" in fit.curve.components
    ]
    if not fits:
        return "There is no background."
    settings = result.settings["background"]
    shapes = dict.fromkeys(fit.background_shape or settings["shape"] for fit in fits)
    names = listed([_BACKGROUND_SHAPES.get(shape, shape) for shape in shapes])
    return f"The background has the shape of {names}, and {_BACKGROUND_MODES.get(settings['mode'], _CONSTRAINED)}."
