"""The weights that a hook returns: the variations of coffea's `Weights` under our names, and a check of the nominal."""

import re

import numpy as np
from coffea.analysis_tools import Weights

from energypeak._arrays import Array

_DIRECTION = re.compile(r"(Up|Down)$")
_FORGOTTEN_VARIATIONS = (
    "some of the hook's weights are 0, where coffea's Weights forgets their variations. "
    "Make it with storeIndividual=True."
)
_FEWEST_TO_COMPARE = 10  # events
_FEWEST_OF_EACH_SIGN = 3
_FAR_FROM_ONE = np.log(3.0)  # no scale factor is this far from 1 in a typical event
_LEAST_SPREAD = 0.01  # of the logarithm of weights that are not all alike
_EXPLAINED = 0.5  # the share of the spread that may remain once the generator's weight is divided out


def varied_weights(weights: Weights) -> tuple[dict[str, Array], list[str]]:
    """The whole weight under each variation, where `puUp` becomes `pu_up`; and warnings."""
    varied = {}
    warnings = []
    vanishing = weights.weight() == 0
    for modifier in sorted(weights.variations):
        with np.errstate(divide="ignore", invalid="ignore"):  # a lone Up is inverted to give Down
            values = np.where(vanishing, 0.0, weights.weight(modifier))
        if vanishing.any():
            recovered = _where_nominal_is_zero(weights, modifier)
            if recovered is None:
                warnings = [_FORGOTTEN_VARIATIONS]
            else:
                values += recovered
        name = _DIRECTION.sub(lambda direction: f"_{direction[1].lower()}", modifier)
        varied[name] = values
    return varied, warnings


def _where_nominal_is_zero(weights: Weights, modifier: str) -> Array | None:
    """coffea stores varied / nominal, but the varied factor itself where the nominal one is 0."""
    factors = weights._weights
    source = _DIRECTION.sub("", modifier)
    owners = [name for name in factors if source == name or source.startswith(f"{name}_")]
    if not owners:
        return None
    owner = max(owners, key=len)
    varied_factor = weights._modifiers.get(modifier, 0.0)
    other_factors = weights.partial_weight(exclude=[owner])
    return np.where(factors[owner] == 0, other_factors * varied_factor, 0.0)


def repeated_weight_warnings(hook_weights: Array, generator_weights: Array, name: str | None) -> list[str]:
    """A warning if the hook's weights hold the generator's, called `name`, by which they are multiplied anyway."""
    if name is None or not _holds(hook_weights, generator_weights):
        return []
    return [
        f"the hook's weights seem to hold {name}, by which every event is weighted already, so it counts twice. "
        "Leave it out of the hook."
    ]


def _holds(product: Array, factor: Array) -> bool:
    """Whether the signs, the size or the spread of one weight an event are those of a factor in it."""
    both = (product != 0) & (factor != 0)
    product = product[both]
    factor = factor[both]
    if len(product) < _FEWEST_TO_COMPARE:
        return False
    negative = np.count_nonzero(factor < 0)
    has_both_signs = min(negative, len(factor) - negative) >= _FEWEST_OF_EACH_SIGN
    if has_both_signs:
        return bool(np.array_equal(product < 0, factor < 0))
    log_product = np.log(np.abs(product))
    log_factor = np.log(np.abs(factor))
    log_rest = log_product - log_factor
    is_large = abs(np.median(log_factor)) > _FAR_FROM_ONE
    explains_size = is_large and abs(np.median(log_rest)) < _FAR_FROM_ONE < abs(np.median(log_product))
    varies = log_factor.std() > _LEAST_SPREAD
    explains_spread = varies and log_rest.std() < _EXPLAINED * log_product.std()
    return bool(explains_size or explains_spread)
