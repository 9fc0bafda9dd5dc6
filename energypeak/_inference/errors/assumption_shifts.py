"""How far a result would move if its decay were not quite the one assumed. These shifts are in no error."""

from energypeak._inference.errors.other_decays import POLARISATION_STEP, more_polarised, other_matrix_elements
from energypeak._inference.errors.systematics import method_shifts, shifts_of_quantities
from energypeak._inference.fits.method import Procedure
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.steps import Measurement


def assumption_shifts(
    procedure: Procedure, fit_input: FitInput, nominal: Measurement
) -> dict[str, dict[str, float | None]]:
    """By assumption and quantity: for a polarisation greater by 0.1, and for each other three-body matrix element."""
    sign = -1 if procedure.analysis.chain.assumed_polarisation + POLARISATION_STEP > 1 else 1
    changed = [
        ("polarisation", more_polarised(procedure, sign * POLARISATION_STEP)),
        *other_matrix_elements(procedure, fit_input),
    ]
    shifts = shifts_of_quantities(procedure, nominal, method_shifts(procedure, fit_input, iter(changed)))
    shifts["polarisation"] = {name: shift and sign * shift for name, shift in shifts["polarisation"].items()}
    return shifts
