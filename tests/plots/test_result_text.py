import re

import pytest
from stored_results import cascade, top, top_with_sources

from energypeak._inference.report.notices.errors import systematic_doubts
from energypeak._results.result import Shift, SystematicErrors, Total
from energypeak._results.values import Mass


def line_with(text, result):
    return next(line for line in str(result).splitlines() if text in line)


def test_the_answer_comes_first_then_what_it_assumes_then_the_warnings():
    text = str(top())
    assert text.startswith("Masses [GeV]")
    order = [text.index(part) for part in ("170.19 ± 0.59", "The W mass is 80.37", "a poor fit", "Errors by source")]
    assert order == sorted(order)


def test_the_shift_under_other_assumptions_is_stated():
    shifts = {"polarisation": {"gluino": -62.3, "sbottom": 48.0, "neutralino": None, "peak_gluino": -11.0}}
    assert line_with("greater by 0.1 would", cascade().model_copy(update={"assumption_shifts": shifts})).endswith(
        "the gluino mass by -62 GeV, the sbottom mass by +48 GeV and the neutralino mass by an unknown amount."
    )


def test_a_failed_fit_opens_with_its_failure_and_shows_no_value():
    text = str(top().model_copy(update={"valid": False}))
    assert text.startswith("THE FIT IS NOT VALID")
    assert "±" not in text


@pytest.mark.parametrize(
    ("interval", "systematic", "excluded"),
    [((290, 370), None, True), ((290, 370), 200, False), ((None, 370), None, False)],
)
def test_other_ways_are_marked_where_the_fit_excludes_their_assumption(interval, systematic, excluded):
    result = cascade()
    light = Mass(value=329, error=19, systematic=systematic, interval_95=interval)
    result = result.model_copy(update={"masses": result.masses | {"neutralino": light}})
    assert [("EXCLUDED" in line_with(way, result)) for way in ("(2) two", "(3) second")] == [excluded] * 2
    assert "(1) two peaks" not in str(result)  # that is the answer itself


def test_no_negative_delta_chi2_and_no_internal_name():
    result = cascade()
    better = result.cascade.runner_up.model_copy(update={"delta_chi2": -1.1})
    result = result.model_copy(update={"cascade": result.cascade.model_copy(update={"runner_up": better})})
    assert "fits better by Δχ² = 1.1" in line_with("peaks swapped", result)
    assert not re.search(r" -\d|\bmain\b|peak_", str(result))


def test_errors_are_sorted_signed_and_grouped_with_their_noise():
    table = str(top_with_sources()).partition("Errors by source")[2].partition("\n\n")[0].splitlines()[3:]
    assert [re.split(r"\s{3,}", line.strip())[:2] for line in table] == [
        ["jet energy scale", "-2.000 / +1.500 (0.210)"],
        ["tune", "-0.900 (0.600)"],
        ["jes (quadrature)", "0.500"],
        ["· jes_b", "+0.400 / -0.350 (0.050)"],
        ["· jes_a", "+0.300 / -0.300 (0.050)"],
        ["b_tag", "+0.110 / -0.120"],
        ["pdf (replicas)", "0.088"],
        ["total systematic", "2.254"],
        ["statistical", "0.591"],
    ]


def test_both_intervals_are_printed():
    mass = Mass(value=170, error=12, interval=(158, 179), interval_95=(136, 188))
    line = line_with("170 ± 12", top().model_copy(update={"masses": {"top": mass}}))
    assert re.search(r"158 to 179\s{3,}136 to 188", line)


@pytest.mark.parametrize(("noise", "warns"), [(0.2, False), (2.0, True)])
def test_shifts_that_are_mostly_noise_are_pointed_out(noise, warns):
    shifts = {"top": Shift(variations={"up": 2.0}, error=2.0, noise=noise)}
    errors = SystematicErrors(sources={"tune": shifts}, totals={"top": Total(statistical=0.6, systematic=2.0)})
    assert [item.code for item in systematic_doubts(top().model_copy(update={"systematics": errors}))] == [
        "variations_noisy"
    ] * warns
