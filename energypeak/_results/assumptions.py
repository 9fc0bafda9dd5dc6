"""What a result takes for granted, in plain words."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from energypeak._results.names import label, listed

if TYPE_CHECKING:
    from energypeak._results.result import Result

_VISIBLE = {"bjet": "b", "jet": "jet", "lepton": "lepton"}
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
    for particle, mass in result.assumed.items():
        yield f"The {label(particle, settings)} mass is {mass:g} GeV."
    if result.edge and result.edge.constrains:
        yield f"The {result.edge.source} edge belongs to the same chain, and constrains the masses."
    yield _background(result)
    if result.raw:
        yield "The calibration's simulation describes these events."
    if not result.systematics:
        yield "No systematic error is included: [systematics] in the settings adds them."


def luminosity_of(result: "Result") -> float | None:
    """A result that does not say what it was fitted to has only the setting."""
    return result.settings.get("luminosity") if result.simulated is None else result.luminosity


def _decay(settings: Mapping[str, Any]) -> str:
    chain = settings["chain"]
    particles = [label(name, settings) for name in chain["particles"]]
    visible = [_VISIBLE.get(kind, kind) for kind in chain["visible"] or ["bjet"] * (len(particles) - 1)]
    steps = [f"{parent} → {seen} {left}" for parent, seen, left in zip(particles, visible, particles[1:], strict=False)]
    masses = [f"{mass:g}" for mass in chain["visible_masses"] or ()]
    weighing = (
        f", with {'a visible mass' if len(masses) == 1 else 'visible masses'} of {listed(masses)} GeV"
        if any(chain["visible_masses"] or ())
        else ""
    )
    return f"Every parent is unpolarised and decays as {', then '.join(steps)}{weighing}."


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
    return f"The background has the shape of {names} ({settings['mode']} in the fit)."
