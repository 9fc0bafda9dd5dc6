"""Two analyses that are combined share their particles' masses, and nothing else.

A model's free parameters are peaks and not masses. Where both analyses see the same decay, they share its peak. Where
they see different decays of one particle, the later one's peak follows from the earlier one's mass.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from energypeak._config.chain import Chain
from energypeak._errors import InputError
from energypeak._physics.kinematics import rest_energy
from energypeak.zfit_models._import_zfit import zfit, znp


@dataclass(frozen=True)
class Kinematics:
    """These are a model's decays, and the zfit parameters that fix its masses."""

    chain: Chain
    parameters: Mapping[str, Any]  # each `peak_PARTICLE` that is fitted, and a whole chain's `splitting`
    masses: Mapping[str, Any]  # of a whole chain

    def decay_of(self, particle: str) -> tuple[object, ...]:
        """All that ties a particle's peak to its mass."""
        step = self.chain.decaying.index(particle)
        daughter = self.chain.particles[step + 1]
        return daughter, self.chain.known.get(daughter), self.chain.emitted_masses[step], self.chain.bodies

    def mass_of(self, particle: str) -> Any:
        """A function of no arguments that gives it; or None, if this model does not fix it."""
        if particle in self.masses:
            return self.masses[particle].value
        if particle in self.chain.known:
            return lambda: self.chain.known[particle]
        if f"peak_{particle}" not in self.parameters:
            return None
        step = self.chain.decaying.index(particle)
        daughter_mass = self.mass_of(self.chain.particles[step + 1])
        if daughter_mass is None:
            return None

        def mass() -> Any:
            peak = self.parameters[f"peak_{particle}"].value()
            return peak + znp.sqrt(peak**2 + daughter_mass() ** 2 - self.chain.emitted_masses[step] ** 2)

        return mass


def shared_parameters(earlier: Kinematics, later: Kinematics, suffix: str) -> dict[str, Any]:
    """Those of the later model's parameters that the earlier one fixes, by name. New ones get the `suffix`."""
    common = [particle for particle in later.chain.decaying if particle in earlier.chain.decaying]
    differing = [particle for particle in common if earlier.decay_of(particle) != later.decay_of(particle)]
    if common and later.masses:
        if not earlier.masses or differing or earlier.chain.particles != later.chain.particles:
            raise InputError(
                "These models cannot share their masses. A fit of a whole chain can only follow a fit of the same "
                "whole chain: put it first in the sum, and give both the same particles and the same given masses."
            )
        return dict(earlier.parameters)
    shared = {}
    for particle in common:
        name = f"peak_{particle}"
        if name not in later.parameters:
            continue
        if particle in differing:
            shared[name] = _peak_from_masses(earlier, later.chain, particle, name + suffix)
        elif name in earlier.parameters:
            shared[name] = earlier.parameters[name]
    return shared


def _peak_from_masses(earlier: Kinematics, chain: Chain, particle: str, name: str) -> Any:
    step = chain.decaying.index(particle)
    daughter = chain.particles[step + 1]
    own = Kinematics(chain, parameters={}, masses={})
    parent_mass = earlier.mass_of(particle)
    daughter_mass = own.mass_of(daughter) or earlier.mass_of(daughter)
    if parent_mass is None or daughter_mass is None:
        raise InputError(
            f"The models see different decays of {particle}, and their peaks alone do not fix its mass. "
            "Give each the mass of its unseen particle, in chain.known."
        )

    def peak(params: Any) -> Any:
        return rest_energy(parent_mass(), daughter_mass(), chain.emitted_masses[step])

    return zfit.ComposedParameter(name, peak, params=list(earlier.parameters.values()))
