"""Nets of independent pieces, most of them far too large to explore, against closed forms."""

import math
from fractions import Fraction

import mpmath
import pytest
from checks import assert_covers, assert_exact, assert_right, load

import srn

UNITS = """
param n = 30
place up[i in 1..n] = 1, down[i in 1..n]
timed fail[i in 1..n]: up[i] -> down[i] rate i / 1024
"""
REPAIRED = UNITS + "timed mend[i in 1..n]: down[i] -> up[i] rate 1\n"
DOWN = [Fraction(i, 1024 + i) for i in range(1, 31)]
ALL_DOWN = "every(down[i] > 0 for i in 1..n)"


def solve(text, *measures, **how):
    return srn.parse(text).solve([f"m{k} = {each}" for k, each in enumerate(measures)], **how)


def test_a_tiny_chance_keeps_its_digits_and_the_whole_net_is_counted():
    result = solve(REPAIRED, f"prob({ALL_DOWN})", "throughput(fail)", "mean(sum(i * down[i] for i in 1..n) / 2)")
    cost = sum(i * p for i, p in enumerate(DOWN, 1)) / 2
    assert_exact(result, {"m0": math.prod(DOWN), "m1": sum(DOWN), "m2": cost})
    assert result.states == {"tangible": 2**30, "vanishing": 0}
    assert result.reduction == {"by": ["independence"], "states": 60}


def test_the_first_of_many_failures_is_exponential():
    rate, first = 465 / 1024, "time_to(sum(down[i] for i in 1..n) > 0)"
    truths = {first: 1 / rate, f"deviation({first})": 1 / rate, f"quantile({first}, 0.5)": math.log(2) / rate}
    assert_right(REPAIRED, truths | {f"prob({first} > 512)": math.exp(-512 * rate)})


def test_without_repair_the_last_failure_is_a_maximum():
    mean = 1024 * sum(Fraction(1, k) for k in range(1, 41))
    alike = UNITS.replace("i / 1024", "1 / 1024").replace("30", "40")
    truths = {"mtta()": mean, f"time_to({ALL_DOWN})": mean, f"reach({ALL_DOWN}, by=512)": (-math.expm1(-0.5)) ** 40}
    assert_right(alike, truths | {f"reach({ALL_DOWN})": 1, "time_to(down[1] + down[2] > 2)": math.inf}, 1e-13)


def test_stiff_pairs_in_series():
    text = """
    place up[i in 1..5] = 2, down[i in 1..5]
    timed fail[i in 1..5]: up[i] -> down[i] rate up[i] / 2^30
    timed mend[i in 1..5]: down[i] -> up[i] rate 1
    """
    with mpmath.workdps(60):
        f = mpmath.mpf(2) ** -30
        a, b = ((1 + 3 * f + sign * mpmath.sqrt((1 + 3 * f) ** 2 - 8 * f**2)) / 2 for sign in (-1, 1))
        terms = (math.comb(5, k) * b**k * (-a) ** (5 - k) / (k * a + (5 - k) * b) for k in range(6))
        mean = float(sum(terms) / (b - a) ** 5)
    assert_right(text, {"time_to(any(up[i] == 0 for i in 1..5))": mean})


def test_a_large_piece_is_solved_by_its_symmetry():
    text = """
    place up[g in 1..2, i in 1..20] = 1, down[g in 1..2, i in 1..20]
    let broken(g) = sum(down[g, i] for i in 1..20)
    timed fail[g in 1..2, i in 1..20]: up[g, i] -> down[g, i] rate g / 64
    timed mend[g in 1..2, i in 1..20]: down[g, i] -> up[g, i] rate 1 / broken(g)
    """
    one, two = ([math.perm(20, k) * Fraction(g, 64) ** k for k in range(21)] for g in (1, 2))
    truth = sum(one[j] * two[k] for j in range(21) for k in range(21) if j + k > 30) / sum(one) / sum(two)
    result = solve(text, "prob(sum(down[g, i] for i in 1..20, g in 1..2) > 30)")
    assert_covers(result["m0"], truth)
    assert result.states["tangible"] == 2**40
    assert result.reduction == {"by": ["symmetry", "independence"], "states": 42}


def test_pieces_that_a_distribution_does_not_read_are_dropped():
    queue = "place jobs\ntimed come: none -> jobs rate 1 when jobs < 1\ntimed go: jobs -> none rate 2"
    assert_right(REPAIRED + queue, {"prob(sojourn(jobs) > 1)": math.exp(-2)})


def test_the_variances_of_separate_terms_add_up():
    variance = sum(i * p * (1 - p) for i, p in enumerate(DOWN, 1))
    assert_right(REPAIRED, {"deviation(sum(sqrt(i) * down[i] for i in 1..n))": math.sqrt(variance)})
    rate = sum(2 * p * (1 - p) ** 2 for p in DOWN)
    assert_right(REPAIRED, {"variance_rate(sum(down[i] for i in 1..n))": rate})


def test_markings_beyond_the_condition_that_is_waited_for_are_not_explored():
    total = sum(Fraction(i, 1024) for i in range(1, 31))
    leaves = [(Fraction(i, 1024) / total, 1 + total - Fraction(i, 1024)) for i in range(1, 31)]
    mean = (1 / total + sum(p / rate for p, rate in leaves)) / (1 - sum(p / rate for p, rate in leaves))
    assert_right(REPAIRED, {"time_to(sum(down[i] for i in 1..n) >= 2)": mean}, max_states=1000)


def test_fixed_repair_times_give_the_same_availability():
    text = UNITS + "timed mend[i in 1..n]: down[i] -> up[i] delay deterministic(1)"
    assert_right(text, {"prob(down[1] + down[2] + down[3] == 3)": math.prod(DOWN[:3])})


def test_clocks_that_keep_time_with_each_other_are_not_multiplied():
    text = UNITS.replace("rate i / 1024", "delay deterministic(1)").replace("30", "7")
    with pytest.raises(srn.Error):
        solve(text + "timed mend[i in 1..n]: down[i] -> up[i] delay deterministic(1)", "prob(down[1] > down[2])")


def test_products_are_certified_where_the_pieces_are():
    result = solve(
        REPAIRED, "prob(down[1] + down[2] + down[3] == 3)", "time_to(up[1] + up[2] == 0 or down[3] > 0)", certify=True
    )
    assert_exact(result, {"m0": math.prod(DOWN[:3])})
    assert result["m0"].certified and result["m1"].certified
    large = solve(REPAIRED, "time_to(any(down[i] > 0 for i in 1..n))", certify=True)
    assert not large["m0"].certified and "too large to solve as one" in large.notes[0]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("assert every(i != 17 or down[i] == 0 for i in 1..n)", r"(?s):6:.*down\[17\] = 1.*fail\[17\]"),
        ("timed odd[i in 1..n]: down[i] -> up[i] rate 1 / (abs(i - 9) + 1 - down[i])", r"(?s):6:.*down\[9\] = 1"),
    ],
)
def test_a_fault_in_a_piece_that_no_measure_reads_is_reported_by_its_own_name(more, message):
    with pytest.raises(srn.ModelError, match=message):
        solve(REPAIRED + more, "prob(down[1] > 0)")


@pytest.mark.parametrize(
    ("name", "truths"),
    [
        ("storage", {"hours_down_in_a_year": 0.0024676171713993, "mttf": 28674628.619296}),
        ("ladder", {"unreliability": 0.0030653258691249, "mttf": 1711.7344428213}),
    ],
)
def test_block_diagrams(name, truths):
    result = load(name).solve(list(truths))
    assert not result.warnings
    for measure, truth in truths.items():
        assert_covers(result[measure], truth, known_to=1e-13)


def test_small_pieces_with_a_clock_each():
    """Each is an alternating renewal process, so only the means of its two times count."""
    text = """place a = 1, b, c = 1, d
        timed f: a -> b rate 0.1  timed g: b -> a delay deterministic(2)
        timed h: c -> d rate 0.1  timed i: d -> c delay uniform(1, 2)"""
    assert_right(text, {"prob(b == 1 and d == 1)": 2 / 12 * 1.5 / 11.5})
