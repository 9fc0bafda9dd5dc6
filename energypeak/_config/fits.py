"""[fits] and [edge]: what is fitted."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from energypeak._config.chain import Chain
from energypeak._config.validation import Name, NonNegative, Positive, Table
from energypeak._errors import suggestion


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("should be [low, high], with low below high")
    return pair


Window = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]

Solution: TypeAlias = Literal["heavier", "lighter"]


class FitSettings(Table):
    """One fit. Where `shape` or `boosts` is None the user has named none, and `with_defaults` decides."""

    peaks: Annotated[tuple[Name, ...], Field(min_length=1, max_length=4)]
    shape: Literal["free_boosts", "peak", "log_gaussian", "cascade", "three_body", "collider", "directions"] | None = (
        None
    )
    boosts: Literal["free", "rigid"] | None = None
    tail: Literal["falling", "rising"] | None = None
    window: Window | None = None
    bin_width: Positive | None = None
    acceptance: bool = False
    solution: Solution | None = None

    @property
    def whole_chain(self) -> bool:
        """Whether its shape holds every mass, and not only the places of peaks."""
        return self.shape in ("cascade", "three_body")

    @property
    def is_part_of_cascade(self) -> bool:
        """Whether it holds one decay of a cascade, whose other decay is in the spectrum of another kind."""
        return self.shape == "cascade" and len(self.peaks) == 1

    @property
    def has_free_boosts(self) -> bool:
        return self.shape == "free_boosts" or self.boosts == "free"

    def with_defaults(self, *, rigid: bool = False) -> Self:
        """With its shape named, and a whole chain's boosts. Those are free, unless the default is to be `rigid`.

        Several terms with free boosts could trade their entries at will, so they get the paper's shape.
        """
        if self.whole_chain:
            return self.model_copy(update={"boosts": self.boosts or ("rigid" if rigid else "free")})
        stands_alone = len(self.peaks) == 1 and not self.tail
        default = "free_boosts" if stands_alone and not rigid else "peak"
        return self.model_copy(update={"shape": self.shape or default})

    def under_lines(self, made_with: "FitSettings | None" = None) -> Self:
        """Lines belong to the fit that made them, so what is not named here is as it was there.

        They correct what a rigid shape gets wrong, and need the same fit of every sample. So the default is rigid.
        """
        if made_with is None or made_with.whole_chain != self.whole_chain:
            return self.with_defaults(rigid=True)
        inherited = {"shape": self.shape or made_with.shape, "boosts": self.boosts or made_with.boosts}
        return self.model_copy(update=inherited).with_defaults(rigid=True)

    def has_two_solutions(self, chain: Chain) -> bool:
        return self.shape == "cascade" and chain.emitted_masses[-1] > 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.boosts and not self.whole_chain:
            raise ValueError("boosts is for the cascade and three_body shapes. Remove it, and name a shape instead.")
        return self


class Edge(Table):
    use: Literal["off", "measure", "constrain"] = "off"
    value: Positive | None = None
    error: NonNegative = 0.0

    @property
    def available(self) -> bool:
        return self.use != "off" or self.value is not None

    @property
    def measured(self) -> bool:
        return self.use != "off" and self.value is None


def at_collider(fits: Mapping[str, FitSettings]) -> dict[str, FitSettings]:
    """At a known collision energy the spectrum has no peak, and only one shape describes it."""
    return {name: fit.model_copy(update={"shape": fit.shape or "collider"}) for name, fit in fits.items()}


def check_fits(chain: Chain, fits: Mapping[str, FitSettings]) -> None:
    for name, fit in fits.items():
        if (fit.shape == "collider") != (chain.collision_energy is not None):
            raise ValueError(
                f'fits.{name}: chain.collision_energy and shape = "collider" go together. Remove the shape.'
            )
        if fit.tail and (fit.whole_chain or fit.shape in ("collider", "directions")):
            raise ValueError(f"fits.{name}: the {fit.shape} shape takes no tail. Remove it.")
        for particle in fit.peaks:
            if particle not in chain.decaying:
                raise ValueError(
                    f"fits.{name}.peaks: '{particle}' does not decay in chain.particles. "
                    f"{suggestion(particle, chain.decaying)} To drop an inherited fit, set fits.{name} = false."
                )
        if len({chain.spectrum_of(particle) for particle in fit.peaks}) > 1:
            raise ValueError(
                f"fits.{name}.peaks: these lie in different spectra. Give each its own fit. "
                'With shape = "cascade" in both, they share the masses and the boosts.'
            )
        if fit.shape == "cascade" and not (chain.is_cascade and chain.solve == "edge"):
            raise ValueError(f'fits.{name}: the cascade shape needs a two-step chain, and solve = "edge".')
        if fit.is_part_of_cascade:
            _check_part_of_cascade(name, chain, fits)
        if (fit.shape == "three_body") != (chain.bodies == 3):
            raise ValueError(
                f'fits.{name}: shape = "three_body" and chain.bodies = 3 go together. Set both or neither.'
            )
        if fit.acceptance:
            _check_acceptance(name, chain, fit)
        if fit.shape == "directions":
            _check_directions(name, chain)
        if fit.solution and not fit.has_two_solutions(chain):
            raise ValueError(
                f"fits.{name}.solution: only a cascade whose second visible particle is massive has two. Remove it."
            )
    fitted = [particle for fit in fits.values() for particle in fit.peaks]
    for particle in chain.decaying:
        if fitted.count(particle) != 1:
            raise ValueError(
                f"fits: the peak of '{particle}' is in {fitted.count(particle)} fits. List it in exactly one; "
                "to drop an inherited fit, set fits.NAME = false."
            )


def _check_part_of_cascade(name: str, chain: Chain, fits: Mapping[str, FitSettings]) -> None:
    if len(set(chain.emitted)) == 1:
        raise ValueError(f"fits.{name}: the cascade shape needs both peaks, which lie in one spectrum. List them both.")
    if chain.emitted_masses[-1] > 0:
        raise ValueError(
            f"fits.{name}: with a massive second particle, two spectra that share their masses have two solutions, "
            "which this fit does not seek. Remove the shape from both fits, to fit each peak on its own."
        )
    for key in ("shape", "boosts", "acceptance"):
        if len({getattr(fit, key) for fit in fits.values()}) > 1:
            raise ValueError(f"fits.{name}.{key}: the two spectra are fitted together. Give both fits the same.")


def _check_acceptance(name: str, chain: Chain, fit: FitSettings) -> None:
    """It is made at trial masses, so the fit must give them all."""
    is_lone_peak = len(chain.decaying) == 1 and chain.known and not fit.tail and fit.shape != "directions"
    if not (fit.whole_chain or is_lone_peak):
        raise ValueError(
            f"fits.{name}.acceptance: it is for a whole chain, or for one decay with a known mass and no tail. "
            "Set it false."
        )


def _check_directions(name: str, chain: Chain) -> None:
    if chain.emitted != ("bjet",):
        raise ValueError(f'fits.{name}: shape = "directions" is for a single decay that gives a b jet. Name another.')
    if chain.polarisation:
        raise ValueError('chain.polarisation: with shape = "directions" it is that of the reference. Remove it.')


def check_edge(chain: Chain, fits: Mapping[str, FitSettings], edge: Edge) -> None:
    cascade = any(fit.whole_chain for fit in fits.values())
    if edge.available and not chain.has_edge:
        raise ValueError('edge: it needs two decays, or a three-body decay. Set edge.use = "off".')
    if edge.use == "constrain" and not cascade:
        raise ValueError('edge.use: only a cascade or three-body fit can be constrained. Set it to "measure".')
    if chain.solve in ("edge", "massless_edge") and not cascade and not edge.available:
        raise ValueError(f'chain.solve = "{chain.solve}" needs the edge. Set edge.use = "measure", or edge.value.')
