"""Drives every compiled kernel through a few nets. With NUMBA_BOUNDSCHECK=1, each index in them is checked too."""

import importlib
import math
import os
import pkgutil

import numpy as np
import pytest
from checks import assert_right, load

import srn
from srn.markov import rates
from srn.runtime.native.kernel import Kernel, policy

SWITCHES = """place on[i in 1..14]
    timed rise[i in 1..14]: none -> on[i] rate if i == 1 then 1e-6 else 1  inhibit on[i]
    timed fall[i in 1..14]: on[i] -> none rate if i == 1 then 3e-6 else 3"""

PATIENT = 900  # seconds. With bounds checks, a simulation compiles its kernels within its own time limit.


def solve_the_nets():
    for method in ("gth", "aggregation"):
        assert_right(load("loss", n=30), {"blocking": 0.1422254878388199}, method=method)
    fms = load("fms", n=2)
    assert_right(fms, {"productivity": 29.154698799657936})
    assert_right(load("cluster", n=4), {"below_minimum": 8.606779858091673e-05}, known_to=1e-10)
    assert_right(load("several_endings"), {"in_x": 1 / 6, "spent": 7.75})
    assert_right(load("stiff/daynight_ss"), {"is_day": 0.5})
    ticks = SWITCHES.replace("14", "4") + " place p = 1  timed tick: p -> p delay lognormal(0, 2)"
    assert_right(ticks, {"throughput(tick)": math.exp(-2)}, method="hazards")
    assert_right(load("stiff/long_lognormal", K=300), {"throughput(serve) + prob(n == 0)": 1}, known_to=1e-7)
    assert_right(load("false_plateau"), {"drained": 0.39346934026462166}, method="implicit")
    assert_right(load("unbounded/retrial"), {"line_busy": 0.8})
    assert_right(load("swinging_fixpoint"), {"load": 0.6744123083957596})
    assert_right(load("long_queue", load=10, room=5000), {"full": 0.9})
    assert_right("place a, b  timed grow: none -> (2^40) * a + (2^40) * b rate 1 when a < 2^42", {"mtta()": 4})
    truths = {"variance_rate(on[2])": 6 / 64, "prob(on[2] == 1, at=1)": -math.expm1(-4) / 4}
    assert_right(SWITCHES, truths, reduce=False)
    assert_right(SWITCHES, {"prob(on[1] == 1, at=1e6)": -math.expm1(-4) / 4}, reduce=False)
    assert_right(load("racks", racks=2, size=2), {"backlog": 0.033573161272872}, known_to=1e-12)
    switches = srn.parse(f"param k = 3 {SWITCHES.replace('else 3', 'else k').replace('14', '17')}")
    assert switches.sensitivity(["m = mean(on[2])"], reduce=False)["m"]["k"].derivative == pytest.approx(-1 / 16)
    truths = {"throughput(fall[2])": 0.75, "prob(on[2] == 1, at=1)": -math.expm1(-4) / 4}
    assert_right(SWITCHES, truths, certify=True, reduce=False)
    assert_right("place a = 1  timed go: a -> none rate 1", {"prob(total(a, until=2) > 1)": math.exp(-1)})
    clocks = load("two_clocks").simulate(
        ["down", "reach(failed == 1, by=60)"], precision=0.1, time_limit=PATIENT, jobs=1
    )
    assert [e.value for e in clocks.values()] == pytest.approx([0.0569, -math.expm1(-0.36)], rel=0.2)
    rare = srn.parse(SWITCHES).simulate(
        "reach(on[1] == 1, by=1)", precision=0.1, time_limit=PATIENT, jobs=1, failure_biasing=True
    )
    assert [e.value for e in rare.values()] == pytest.approx([1e-6], rel=0.2)
    stays = load("two_clocks").simulate("quantile(sojourn(up), 0.9)", precision=0.1, time_limit=PATIENT, jobs=1)
    assert [e.value for e in stays.values()] == pytest.approx([60])
    with pytest.raises(srn.ModelError, match="arrive"):
        load("refused/negative_rate").solve()


def test_every_kernel_runs_and_is_right(monkeypatch):
    called, call = set(), Kernel.__call__
    monkeypatch.setattr(policy, "forced", "compiled")
    monkeypatch.setattr(Kernel, "__call__", lambda self, *given: called.add(self) or call(self, *given))
    solve_the_nets()
    modules = [
        importlib.import_module(m.name) for m in pkgutil.walk_packages(srn.__path__, "srn.") if m.name.count(".") > 1
    ]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Kernel)}
    on_arrays = {kernel for kernel in kernels if set(kernel.types) - {"int", "float"}}
    assert on_arrays
    assert not {kernel.symbol for kernel in on_arrays - called}


def test_the_kernels_that_generated_code_calls(monkeypatch):
    monkeypatch.setattr(policy, "forced", "compiled")
    truths = {
        "mean(factorial(p))": 120,
        "mean(choose(p, 2))": 10,
        "mean(binomial(2, p, 0.5))": 10 / 32,
        "mean(hypergeometric(1, p, 2, 2))": 0.6,
    }
    assert_right("place p = 5", truths, known_to=1e-14)


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="without the checks it would read stray memory")
def test_a_bad_index_is_caught(monkeypatch):
    monkeypatch.setattr(policy, "forced", "compiled")
    chain = rates.RateMatrix.from_arcs(3, np.array([0, 1]), np.array([1, 2]), np.ones(2))
    with pytest.raises(IndexError):
        chain.matvec(np.ones(2))
