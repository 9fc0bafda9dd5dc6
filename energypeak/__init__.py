"""Particle masses from the peaks of energy spectra. After `energypeak example .` in a shell:

>>> import energypeak
>>> spectra = energypeak.fill("fileset.json", "gluino")
>>> result = energypeak.fit(spectra, "gluino", signal="spectrum2")
>>> gluino = result.masses["gluino"]
>>> result.valid and abs(gluino.value - 1000) < 3 * gluino.error
True
"""

import typing as _typing

from energypeak._lazy import lazy_exports as _lazy_exports
from energypeak._version import VERSION as _VERSION

if _typing.TYPE_CHECKING:
    from energypeak._config.analysis import Analysis
    from energypeak._errors import InputError
    from energypeak._results.calibration import Calibration
    from energypeak._results.forecast import Forecast
    from energypeak._results.result import Result
    from energypeak._results.spectra import Spectra
    from energypeak._results.toy_study import ToyStudy
    from energypeak._workflow.calibrating import calibrate
    from energypeak._workflow.exporting import export
    from energypeak._workflow.filling import fill
    from energypeak._workflow.fitting import fit, measure
    from energypeak._workflow.forecasting import forecast
    from energypeak._workflow.modelling import model
    from energypeak._workflow.one_peak import peak
    from energypeak._workflow.toy_running import toys

__version__ = _VERSION
__all__ = [
    "Analysis",
    "Calibration",
    "Forecast",
    "InputError",
    "Result",
    "Spectra",
    "ToyStudy",
    "calibrate",
    "export",
    "fill",
    "fit",
    "forecast",
    "measure",
    "model",
    "peak",
    "toys",
]
__getattr__, __dir__ = _lazy_exports(
    __name__,
    {
        "Analysis": "_config.analysis",
        "Calibration": "_results.calibration",
        "Forecast": "_results.forecast",
        "InputError": "_errors",
        "Result": "_results.result",
        "Spectra": "_results.spectra",
        "ToyStudy": "_results.toy_study",
        "calibrate": "_workflow.calibrating",
        "export": "_workflow.exporting",
        "fill": "_workflow.filling",
        "fit": "_workflow.fitting",
        "forecast": "_workflow.forecasting",
        "measure": "_workflow.fitting",
        "model": "_workflow.modelling",
        "peak": "_workflow.one_peak",
        "toys": "_workflow.toy_running",
    },
)
