"""A sample → the plan for measuring it."""

from dataclasses import replace

from energypeak._config.analysis import Analysis
from energypeak._inference.acceptance import acceptance_model
from energypeak._inference.background import Refine
from energypeak._inference.fit_input import Sample
from energypeak._inference.procedure import Plan, make_plan
from energypeak._results.calibration import Calibration


def plan_for(
    sample: Sample, analysis: Analysis, calibration: Calibration | None = None, refine: Refine | None = None
) -> Plan:
    return replace(make_plan(sample, analysis, acceptance_model(analysis), refine), calibration=calibration)
