"""Results made by hand, as mappings, JSON, CSV and HTML."""

import json
import math
import pickle

import pytest

import srn
from srn import Derivative, Estimate, Optimum, Point, Result, Sensitivities, Simulation, Step, Sweep
from srn.results.values import csv_rows

UP = Estimate(0.123456, 0.002, "gth")
RESULT = Result({"up": UP}, {"rates": [1, math.inf]}, {"tangible": 1200, "vanishing": 3}, ("late",), notes=("<b>",))
SOLVED = Point({"n": 1}, {"up": UP})
FAILED = Point({"n": 2}, {}, failure=srn.LimitError("too large"))


def test_a_missing_measure_is_a_key_error_that_offers_the_nearest():
    assert "upp" not in RESULT and RESULT.get("upp") is None
    with pytest.raises(srn.UsageError) as caught:
        RESULT["upp"]
    assert str(caught.value) == "the result has no measure `upp`. Did you mean `up`?"


def test_json_has_no_infinite_number():
    assert json.loads(json.dumps(RESULT.to_dict(), allow_nan=False)) == {
        "parameters": {"rates": [1, "inf"]},
        "states": {"tangible": 1200, "vanishing": 3},
        "measures": {"up": {"value": 0.123456, "error": 0.002, "certified": False, "method": "gth"}},
        "warnings": ["late", "<b>"],
    }


def test_a_failed_point_raises_its_failure_and_has_no_numbers():
    with pytest.raises(srn.LimitError, match="too large"):
        FAILED["up"]
    solved, failed = Sweep(("n",), ("up",), [SOLVED, FAILED]).to_records()
    assert solved == {"n": 1, "up": 0.123456, "up_error": 0.002}
    assert math.isnan(failed["up"]) and math.isnan(failed["up_error"])
    assert FAILED.to_dict()["failure"] == "too large" and "failure" not in SOLVED.to_dict()


def test_a_tolerance_error_keeps_its_result_when_pickled():
    copy = pickle.loads(pickle.dumps(srn.ToleranceError("missed", RESULT)))
    assert (str(copy), copy.result) == ("missed", RESULT)


def test_csv_holds_no_formula_and_no_nan():
    assert csv_rows([["=1+1", "up", -1.5, math.nan, True, [1, 2]]]) == '\'=1+1,up,-1.5,,true,"[1, 2]"\n'


@pytest.mark.parametrize(
    ("shown", "texts"),
    [
        (RESULT, [">0.12<", "&lt;b&gt;", "1,200 tangible markings, 3 vanishing"]),
        (
            Simulation({"up": UP}, {}, {}, seed=7, confidence=0.9, stopped_by="time limit", events=1000),
            [">0.123<", "90% confidence, seed 7, 1,000 events; the time limit was reached"],
        ),
        (Sweep(("n",), ("up",), [FAILED] + [SOLVED] * 31), ["at n = 2: too large", ">failed<", "2 more points"]),
        (Optimum((SOLVED,), "up", UP, (FAILED,)), ["The best <code>up</code> is 0.12, at:", "too large"]),
        (Optimum((), "up", None), ["No point is feasible."]),
        (
            Sensitivities({"up": {"x": Derivative(2.0, 1e-9, -0.5)}}, {"n": Step("is a count")}, RESULT),
            ['class="down"', ">2.000<", "No derivative: <code>n</code> is a count."],
        ),
    ],
)
def test_each_kind_shows_itself_in_a_notebook(shown, texts):
    html = shown._repr_html_()
    assert [text for text in texts if text not in html] == []
