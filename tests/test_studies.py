"""The five studies: values from an independent solver, the printed numbers, the studies' claims, and their pages."""

import csv
import json
import re
import sys
from decimal import Decimal
from itertools import pairwise

import pytest
from checks import ROOT

sys.path.insert(0, str(ROOT / "docs" / "studies"))

from reproduction import STUDIES, channels, cutoff, erlang_loss, printed, tdma
from reproduction.common import PAGES, filled, model, result, solve


def expected_runs():
    runs = {}
    with (ROOT / "tests" / "data" / "studies.tsv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            runs.setdefault((row["model"], row["set"]), {})[row["measure"]] = float(row["value"])
    return [pytest.param(*run, values, id=" ".join(run).strip()) for run, values in runs.items()]


def close(value, rel=1e-8):
    return pytest.approx(value, rel=rel, abs=0)


def as_printed(text, units=0.5):
    """Within so many units of the last digit printed."""
    return pytest.approx(float(text), rel=0, abs=units * 10.0 ** Decimal(text).as_tuple().exponent)


@pytest.mark.parametrize(("file", "settings", "values"), expected_runs())
def test_values_of_an_independent_solver(file, settings, values):
    given = {name: json.loads(text) for name, text in (pair.split("=") for pair in settings.split())}
    found = result(file.removesuffix(".srn"), {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()})
    for measure, value in values.items():
        if measure == "#tangible":
            assert found.states["tangible"] == value
        else:
            assert found[measure].value == close(value), measure
            assert abs(found[measure].value - value) <= found[measure].error + 1e-10 * value, measure


@pytest.mark.parametrize("number", tdma.TABLES)
def test_tdma_tables(number):
    for (value, aps), texts in tdma.TABLES[number][2].items():
        exact, approximate, difference = tdma.row(number, value, aps)
        unexplained = {8: 5e-4, 32: 6e-5}.get(value) if aps else None
        assert exact == (close(float(texts[0]), unexplained) if unexplained else as_printed(texts[0], 1))
        assert approximate == as_printed(texts[1])
        assert abs(difference) < 0.2


def test_tdma_needs_nine_repeaters_and_at_most_one_guard_channel():
    assert sorted(tdma.optima()) == printed.TDMA_OPTIMA


def test_tdma_switching_saves_over_30_percent_in_light_traffic():
    without, with_ = (solve("tdma/hierarchical", lambda1=12, aps=aps) for aps in (False, True))
    assert with_["Pb"] < 0.7 * without["Pb"]
    assert with_["Pd"] < 0.7 * without["Pd"]


@pytest.mark.parametrize("aps", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{"Nb": 1}, {"Nb": 1, "M": 1}, {"Nb": 4, "M": 1, "g": 0}, {"Nb": 2, "g": 99}, {"Nb": 2, "lambda1": 0}],
    ids=str,
)
def test_tdma_models_agree_at_the_edges(settings, aps):
    exact, levels, formulas = (
        solve(f"tdma/{name}", **settings, aps=aps) for name in ("composite", "hierarchical", "closed_form")
    )
    assert formulas == close(levels)
    assert exact == close(levels, 2e-3)


def test_tdma_formulas_survive_more_channels_than_a_factorial_can():
    settings = {"Nb": 1, "M": 200, "lambda1": 75}
    assert solve("tdma/closed_form", **settings) == close(solve("tdma/hierarchical", **settings))


def test_tdma_has_no_handoffs_when_no_channel_takes_new_calls():
    assert solve("tdma/performance", channels=4, g=4) == {"Pb": close(1), "Pd": 0, "handoff_rate": 0}


@pytest.mark.parametrize(("number", "tolerance"), [("I", 7e-4), ("II", 3e-6)])
def test_channels_tables(number, tolerance):
    measure, rows, _ = channels.TABLES[number]
    for load, texts in rows.items():
        for name, column in channels.COLUMNS.items():
            assert channels.held(name, load)[measure] == close(float(texts[column]), tolerance), (name, load)


@pytest.mark.parametrize("load", [8.4, 12, 21.6])
def test_the_bobbio_trivedi_method_agrees_with_the_aggregation_written_out(load):
    cell = model("channels/composite").set(load=load, lambda_h=channels.HELD[load])
    found = cell.solve(method="bobbio-trivedi", slow=["fail", "repair"])
    assert {name: float(estimate) for name, estimate in found.items()} == close(channels.held("aggregation", load))


@pytest.mark.parametrize("name", channels.COLUMNS)
def test_channels_that_never_fail_give_the_performance_model(name):
    settings = {"C": 5, "g": 2, "load": 3, "lambda_d": 2, "lambda_o": 0.7}
    assert solve(f"channels/{name}", **settings, lambda_f=0) == close(solve("channels/performance", **settings))


def test_cutoff_printed_numbers():
    for rounded in True, False:
        assert solve("cutoff/toll_switch", rounded=rounded)["theta"] == as_printed(printed.CUTOFF_THETA)
    assert cutoff.impacts() == [as_printed(text) for text in printed.CUTOFF_IMPACTS.values()]
    for time, text in printed.CUTOFF_SETTLING.items():
        assert 100 * solve("cutoff/settling")[f"R[{time}]"] == as_printed(text)


@pytest.mark.parametrize(
    ("rate", "impact", "wrong"),
    [(0.05, 0.2, {"sigma2", "count_variance"}), (0.5, 1, {"count_variance"}), (1, 0, set())],
)
def test_cutoff_formulas_for_one_server_hold_but_for_the_variances(rate, impact, wrong):
    ours = cutoff.single_server(rate, impact)
    assert {m for m, (_, value) in cutoff.formulas(rate, impact).items() if ours[m] != close(value)} == wrong


def test_cutoff_with_three_failure_modes():
    settings = {"c": 3, "rates": (0.1, 0.2, 0.3), "impacts": (0, 0.5, 1)}
    system = solve("cutoff/system", **settings)
    assert system["theta"] == close(0.4 / (0.4 + 1 / 6))  # eq. 8
    assert solve("cutoff/passage", **settings)["m[3,3]"] == close(1 / system["blocking"])  # theorem 10


@pytest.mark.parametrize("number", erlang_loss.FIGURES)
def test_erlang_loss_bounds_are_in_order(number):
    for rate in erlang_loss.RATES:
        lower, exact, rewards, product, upper = erlang_loss.point(number, rate).values()
        assert all(a < b for a, b in pairwise([lower, exact, rewards, min(product, upper)])), rate
        if number != "1":
            assert (product < upper) == (number == "2"), rate


def test_tdx10_tables():
    ours = solve("tdx10/network")
    differing = {
        f"{measure}[{i},{j}]"
        for (i, j), texts in printed.TDX10_TABLE_1.items()
        for measure, text in zip(("P", "BP"), texts, strict=True)
        if ours[f"{measure}[{i},{j}]"] != (1 if text == "1" else as_printed(text))
    }
    assert differing == {"P[0,3]", "BP[2,3]"}
    assert ours["P[0,3]"] / 100 == as_printed(printed.TDX10_TABLE_1[0, 3][0])
    assert ours["AVBP_operable"] < float(printed.TDX10_AVBP) < ours["AVBP"]
    for (n, d), text in printed.TDX10_TABLE_2.items():
        assert 100 * solve("tdx10/network", n=n, d=d)["AVBP"] == as_printed(text, 2)


@pytest.mark.parametrize("m", [1, 8])
def test_tdx10_with_other_numbers_of_time_switches(m):
    ours = solve("tdx10/network", m=m)
    states = [f"[{i},{j}]" for i in range(3) for j in range(m + 1)]
    assert sum(ours["P" + state] for state in states) == close(1)
    assert sum(ours["P" + state] * ours["BP" + state] for state in states) == close(ours["AVBP"])


@pytest.mark.parametrize("name", STUDIES)
def test_the_page_is_up_to_date(name):
    page = (PAGES / f"{name}.md").read_text(encoding="utf-8")
    assert page == filled(page, STUDIES[name].tables()), "run python docs/studies/reproduce.py"
    for link in re.findall(r"\]\((.+?)\)", page):
        assert (PAGES / link).exists(), link
