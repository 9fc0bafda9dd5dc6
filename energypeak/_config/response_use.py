"""Which analyses a detector's response can serve."""

from typing import Any

from energypeak._config.analysis import Analysis
from energypeak._config.validation import differences
from energypeak._errors import InputError


def check_foldable(analysis: Analysis) -> None:
    chain, (fit, *others) = analysis.chain, analysis.fits.values()
    if len(set(chain.emitted)) > 1:
        raise InputError("chain.visible: a response describes one kind of particle. Calibrate on a grid of samples.")
    if others or fit.tail or not (fit.whole_chain or len(chain.decaying) == 1):
        raise InputError(
            "fits: a response needs one fit that gives every mass, either of a whole chain or of a single decay's "
            "peak with no tail. Use such a preset, as gluino-jets and top are, or calibrate on a grid of samples."
        )


def check_response_use(analysis: Analysis, made_with: Analysis, source: str) -> None:
    """A response holds the selection, but nothing of the fit."""
    check_foldable(analysis)
    if changed := differences(_learnt_settings(analysis), _learnt_settings(made_with)):
        raise InputError(
            f"{source}: this response was learnt with other cuts or another decay ({changed}). "
            "Calibrate again with this analysis."
        )


def _learnt_settings(analysis: Analysis) -> dict[str, Any]:
    selection, chain = analysis._selection(), analysis.chain
    selection["chain"] |= {"bodies": chain.bodies, "visible_masses": list(chain.emitted_masses)}
    del selection["tagging"]["seed"], selection["input"]["model"]
    return selection
