"""Certified bounds: the truth lies inside them, whatever the solvers return. SRN_CHAINS sets the number of chains."""

import math
import os
import subprocess
import sys
from fractions import Fraction
from random import Random

import exact
import numpy as np
import pytest
import random_chains as chains
from checks import assert_covers, assert_exact
from helpers import PATHS, forced, solve
from random_nets import MOST_MARKINGS, RandomNet
from reference import mp

import srn
from srn.analysis.solve import certify, markov_solver
from srn.markov.certify import arithmetic, elimination
from srn.markov.certify.bounds import Bounds
from srn.markov.steady.poisson import Poisson

QUEUE = """
    param n = 20  param load = 0.5
    place waiting
    timed arrive: none -> waiting  rate load  when waiting < n
    timed serve:  waiting -> none  rate 1
"""
FULL = Fraction(1, 2**21 - 1)
MEASURES = ["prob(waiting == n)", "time_to(waiting == 5)", "prob(waiting > 0, at=2)", "total(waiting, until=2)"]


@pytest.fixture(params=["elimination", "residuals"])
def checker(request, monkeypatch):
    """With `residuals`, small chains are checked as large ones are."""
    if request.param == "residuals":
        monkeypatch.setattr(certify, "_eliminating", lambda _: _single_state_only)
    return request.param


def _single_state_only(ratio):
    return elimination.enclose(ratio, [0])


def certified(text, measures=None, **options):
    result = solve(text, measures=measures, certify=True, **options)
    assert len(result) and all(estimate.certified for estimate in result.values()), result.notes
    return result


def test_the_exact_fraction_lies_inside_every_bound(checker, path):
    compared = 0
    for seed in range(40 if path == "plain" else 16):
        net = RandomNet(seed)
        reference = exact.Solution(net.transitions, net.initial, net.halt)
        if not 3 <= len(reference.firings) <= MOST_MARKINGS:
            continue
        try:
            reference.solve()
        except exact.Timeless:
            continue
        measures = net.measures()
        result = certified("\n".join(net.lines), list(measures))
        assert_exact(result, {name: reference.mean(*rewards) for name, rewards in measures.items()})
        compared += 1
    assert compared > 3


def test_the_truth_lies_inside_every_bound_on_stiff_chains(checker):
    proved = asked = 0
    for seed in range(int(os.environ.get("SRN_CHAINS", 30))):
        chain = chains.draw(seed)
        truths = {name: find() for name, find in chains.expected(*chain).items() if name != "variance"}
        result = chains.model_of(*chain).solve(list(truths), certify=True, strict=False)
        for name, estimate in result.items():
            assert chains.is_inside(estimate, truths[name]), (seed, name, estimate, truths[name])
            asked, proved = asked + 1, proved + estimate.certified
        assert checker == "residuals" or not (result.warnings or result.notes), (seed, result.warnings, result.notes)
    assert proved > 0.9 * asked


def test_both_paths_give_the_same_bits(checker):
    plain, compiled = (forced(path)(certified)(QUEUE, MEASURES).to_dict() for path in PATHS)
    assert plain == compiled


def test_a_tiny_probability_and_a_huge_time_keep_their_digits():
    result = certified(QUEUE.replace("0.5", "1/1024"), ["p = prob(waiting == n)", "t = time_to(waiting == 12)"])
    wait = sum((12 - k) * 1024 ** (k + 1) for k in range(12))
    assert_exact(result, {"p": Fraction(1023, 1024**21 - 1), "t": wait})
    assert all(estimate.error < 1e-14 * estimate.value for estimate in result.values())


def test_chains_too_wide_to_eliminate():
    """Five independent queues with an immediate step each, and then a clock that stops them all."""
    text = """
        place q[i in 1..5], door[i in 1..5], over
        timed come[i in 1..5]: none -> door[i]  rate 1  when q[i] < 5
        immediate enter[i in 1..5]: door[i] -> q[i]
        timed serve[i in 1..5]: q[i] -> none  rate 2
    """
    result = certified(text, ["full = prob(q[1] == 5)", "flow = throughput(enter[2])", "wait = time_to(q[1] == 3)"])
    assert_exact(result, {"full": Fraction(1, 63), "flow": Fraction(62, 63), "wait": 11})
    clock = "timed ring: none -> over  rate 2 ^ -30  halt when over == 1"
    result = certified(text + clock, ["life = mtta()", "soon = reach(over == 1, by=4)"])
    assert_exact(result, {"life": 2**30})
    assert_covers(result["soon"], -mp.expm1(-(mp.mpf(2) ** -28)), known_to=0)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_wrong_answer_widens_the_bound(measure, checker, monkeypatch):
    right, honest = certified(QUEUE, measure)[measure], markov_solver.expectation
    monkeypatch.setattr(
        markov_solver, "expectation", lambda *given: (1.001 * honest(*given)[0], 0.0, honest(*given)[2])
    )
    result = certified(QUEUE, measure, strict=False)
    assert result.warnings and result[measure].error >= abs(result[measure].value - right.value) - right.error > 0


@pytest.mark.parametrize("checker", ["residuals"], indirect=True)
@pytest.mark.parametrize("noise", [0.0, 1.0, 1e200, math.nan])
def test_a_wrong_witness_proves_nothing_false(noise, checker, monkeypatch):
    random = np.random.default_rng(0)
    monkeypatch.setattr(Poisson, "solve", lambda _, deviation, **__: noise * random.random(len(deviation)))
    result = solve(QUEUE, measures="p = prob(waiting == n)", certify=True)
    assert not result["p"].certified and "`p` is not certified" in result.notes[0]


def test_arithmetic_on_measures_and_inner_nets():
    text = f"net queue {{ {QUEUE} measure full = prob(waiting == n) }}  let p = queue().full"
    result = certified(
        text, ["a = (1 - p) / p - 1/3", "b = max(p, 1e-9) ^ 2", "c = exp(-sqrt(p)) * log(p)", "d = 1 + 1"]
    )
    assert_exact(result, {"a": (1 - FULL) / FULL - Fraction(1, 3), "b": FULL**2, "d": 2})
    p = mp.mpf(1) / FULL.denominator
    assert abs(result["c"].value - mp.exp(-mp.sqrt(p)) * mp.log(p)) <= result["c"].error < 1e-12
    assert result["d"].error == 0


@pytest.mark.parametrize("name", ["add", "sub", "mul", "div", "mod", "min", "max", "pow"])
def test_an_operation_encloses_every_point_of_its_operands(name):
    random = Random(name)
    function = {"pow": mp.power, "mod": lambda a, b: a - b * mp.floor(a / b)}.get(name) or arithmetic._EXACT[name]
    bounded = 0
    for _ in range(200):
        operands = [
            Bounds.around(random.choice([random.uniform(-3, 3), 2.0]), random.choice([0, 1e-9, 1])) for _ in "ab"
        ]
        low, high = arithmetic.apply(name, *operands)
        if high < math.inf:
            assert low <= function(*(mp.mpf(min(random.uniform(*each), each.high)) for each in operands)) <= high
            bounded += 1
    assert bounded > 50


@pytest.mark.parametrize(
    ("extra", "options", "reason"),
    [
        ("measure m = 2 * variance_rate(waiting)", {}, "variance_rate"),
        ("measure m = if variance_rate(waiting) > 0 then 1 else 2", {}, "decision"),
        ("measure m = mean(waiting * prob(waiting == 0))", {}, "enters a rate, a reward"),
        ("fixpoint x = prob(waiting == 0) / (1 + x) start 1  measure m = x", {}, "fixpoint"),
        ("measure m = binomial(2, 5, 0.3)", {}, "binomial"),
        ("measure m = mean(waiting)", {"method": "bobbio-trivedi", "slow": "arrive"}, "approximation"),
    ],
)
def test_a_note_says_why_there_is_no_proof(extra, options, reason):
    result = solve(QUEUE + extra, certify=True, **options)
    assert not result["m"].certified and not result.warnings
    assert reason in result.notes[0] and result.to_dict()["warnings"] == list(result.notes)


def test_only_what_depends_on_a_solved_reward_loses_its_proof(path):
    result = solve(QUEUE, measures=["m = mean(waiting * prob(waiting == 0))", "p = prob(waiting == n)"], certify=True)
    assert (result["m"].certified, result["p"].certified) == (False, True)
    assert_exact(result, {"p": FULL})


def test_a_long_horizon_on_a_stiff_chain():
    text = QUEUE.replace("20", "60") + "place old  timed age: none -> old  rate 2 ^ -30  inhibit old"
    result = certified(text, ["p = prob(old == 0, at=2 ^ 30)", "t = total(old, until=2 ^ 30)"])
    for name, truth in {"p": 1 / mp.e, "t": 2**30 / mp.e}.items():
        assert_covers(result[name], truth, known_to=0)


def test_a_sweep_is_certified_at_each_point():
    sweep = srn.parse(QUEUE).sweep({"load": [0.5, 1]}, "p = prob(waiting == n)", certify=True, jobs=1)
    for point, truth in zip(sweep, [FULL, Fraction(1, 21)], strict=True):
        assert point["p"].certified
        assert_exact(point, {"p": truth})


def test_a_plain_solve_loads_no_checker():
    code = f"import srn, sys; srn.parse({QUEUE!r}).solve(); assert {Bounds.__module__!r} not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
