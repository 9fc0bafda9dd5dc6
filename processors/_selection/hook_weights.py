"""The variations of coffea's `Weights`, under our names."""

import re

import numpy as np
from coffea.analysis_tools import Weights

from energypeak._arrays import Array


def varied_weights(weights: Weights) -> tuple[dict[str, Array], list[str]]:
    """`puUp` becomes `pu_up`. Also returns warnings."""
    varied, warnings = {}, []
    vanishing = weights.weight() == 0
    for modifier in sorted(weights.variations):
        with np.errstate(divide="ignore", invalid="ignore"):  # a lone Up is inverted to give Down
            values = np.where(vanishing, 0.0, weights.weight(modifier))
        if vanishing.any() and (recovered := _where_nominal_is_zero(weights, modifier)) is not None:
            values += recovered
        elif vanishing.any():
            warnings = [
                "some of the hook's weights are 0, where coffea's Weights forgets their variations. "
                "Make it with storeIndividual=True."
            ]
        varied[re.sub(r"(Up|Down)$", lambda end: f"_{end[1].lower()}", modifier)] = values
    return varied, warnings


def _where_nominal_is_zero(weights: Weights, modifier: str) -> Array | None:
    """coffea stores varied / nominal, but the varied factor itself where the nominal one is 0."""
    factors = weights._weights
    source = re.sub(r"(Up|Down)$", "", modifier)
    owners = [name for name in factors if source == name or source.startswith(f"{name}_")]
    if not owners:
        return None
    owner = max(owners, key=len)
    varied = weights._modifiers.get(modifier, 0.0)
    return np.where(factors[owner] == 0, weights.partial_weight(exclude=[owner]) * varied, 0.0)
