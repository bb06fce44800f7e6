"""A kind of query that a back end does not know is refused. It is never taken for another kind."""

import math
from dataclasses import dataclass
from typing import get_args, get_origin

import pytest
from checks import assert_covers

import srn
from srn.analysis.sensitivity.query_gradients import QueryGradients
from srn.analysis.solve.certify import Certifier
from srn.analysis.solve.markov_solver import MarkovSolver
from srn.language import builtins, queries
from srn.statespace.codegen.program import Program

UNIT = """param mend = 3  place up = 1, down
    timed fail: up -> down rate 1   timed repair: down -> up rate mend"""
FIXED = UNIT.replace("rate mend", "delay deterministic(mend)")


@dataclass(frozen=True, eq=False)
class Median:
    """It has the fields of a mean, so a back end that did not look at its type could solve it as one."""

    reward: object
    at: object


@pytest.fixture
def declared(monkeypatch):
    monkeypatch.setitem(builtins.QUERIES, "median", builtins.Signature("reward", ()))


@pytest.fixture
def lowered(declared, monkeypatch):
    monkeypatch.setattr(queries, "lower", lambda call, parts: Median(parts.reward(call.arguments[0]), parts.time(None)))


def test_each_measure_function_has_a_type_of_its_own():
    calls = {name: f"{name}(up == 1)" for name in builtins.QUERIES}
    calls |= {"throughput": "throughput(fail)", "mtta": "mtta()", "sojourn": "sojourn(up)"}
    calls |= {"quantile": "quantile(up, 0.5)", "prob of a quantity": "prob(mtta() > 1)"}
    calls |= {"a window": "total(up, from=1, until=2)"}
    programs = (Program(srn.parse(f"{UNIT} measure m = {call}")._checked.net) for call in calls.values())
    kinds = {type(program.questions[0].query) for program in programs}
    assert len(kinds) == len(calls)
    assert kinds == {get_origin(kind) or kind for kind in get_args(queries.Query)}


def test_a_function_that_is_only_declared_is_refused(declared):
    with pytest.raises(srn.ModelError, match="no way to measure `median`"):
        srn.parse(f"{UNIT} measure m = median(up)").solve()


@pytest.mark.parametrize(
    ("net", "command", "back_end"),
    [(UNIT, "solve", "the solver"), (FIXED, "solve", "the solver"), (UNIT, "simulate", "the simulator")],
)
def test_an_unknown_kind_is_refused(lowered, net, command, back_end):
    with pytest.raises(srn.LimitError, match=f"{back_end} cannot answer a query of the kind Median"):
        getattr(srn.parse(f"{net} measure m = median(up)"), command)()


@pytest.mark.parametrize(
    ("back_end", "method", "name", "command"),
    [
        (MarkovSolver, "answer", "the solver", lambda model: model.solve()),
        (Certifier, "certify", "the certifier", lambda model: model.solve(certify=True)),
        (QueryGradients, "of", "the differentiator", lambda model: model.sensitivity()),
    ],
)
def test_a_kind_that_only_one_back_end_lacks_is_refused(back_end, method, name, command, monkeypatch):
    real = getattr(back_end, method)
    monkeypatch.setattr(back_end, method, lambda self, mean, *rest: real(self, Median(mean.reward, mean.at), *rest))
    with pytest.raises(srn.LimitError, match=f"{name} cannot answer"):
        command(srn.parse(f"{UNIT} measure m = mean(up)"))


def test_all_the_times_of_a_solve_share_one_pass():
    """Some stand in one sum, and some follow from another measure. The unit is down a quarter of the time."""
    said = []
    result = srn.parse(f"""{UNIT}
        measure sampled = sum(prob(down == 1, at=t) for t in [3, 2, 1])
        measure later[k in 1..2] = prob(down == 1, at=k * ceil(mean(down)) / 4)
    """).solve(method="uniformisation", progress=said.append)
    assert said.count("Stepping through time: 100%") == 1
    assert_covers(result["sampled"], sum(-math.expm1(-4 * t) / 4 for t in (1, 2, 3)))
    assert_covers(result["later[2]"], -math.expm1(-2) / 4)
