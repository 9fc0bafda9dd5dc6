"""A sample → the plan for measuring it."""

from dataclasses import replace

from energypeak._config.analysis import Analysis
from energypeak._results.calibration import Calibration
from energypeak._workflow.acceptance import acceptance_model
from energypeak.zfit_models._background import Refine
from energypeak.zfit_models._plan import Plan, make_plan
from energypeak.zfit_models._sample import Sample


def plan_for(
    sample: Sample, analysis: Analysis, calibration: Calibration | None = None, refine: Refine | None = None
) -> Plan:
    return replace(make_plan(sample, analysis, acceptance_model(analysis), refine), calibration=calibration)
