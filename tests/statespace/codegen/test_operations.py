"""Each operator and built-in, in its three forms: on constants, as plain code and as machine code."""

import ctypes
import itertools
import math
from fractions import Fraction

import mpmath
import pytest
from helpers import failure, forced, solve

import srn
from srn.analysis.solve.options import Options
from srn.analysis.solve.request import Request
from srn.statespace.codegen.runner import Runner

INF = math.inf
# `z` stands for a zero: a constant, or an empty place so that the model's own code does the work.
VALUES = {
    "z + 2 + 3 * 4": 14, "z + 2 - 3 - 4": -5, "(z + 24) / 4 / 2": 3, "(z + 7) / 2": 3.5,
    "(z + 2) ^ 3 ^ 2": 512, "(z + 2) ** 3 ** 2": 512, "-(z + 2) ^ 2": -4, "(z + 2) ^ -2": 0.25, "z ^ z": 1,
    "(z - 2) ^ 3": -8, "- - (z + 3)": 3, "+z": 0, "(z + 2) * 7 % 4": 2,
    "(z - 7) % 3": 2, "(z + 7) % -3": -2, "(z - 7) % -3": -1, "(z + 5.5) % 2": 1.5,
    "(z == 0) + (z < 1) + true": 3, "(z > 0) * 5 - false": 0, "-(z == 0)": -1,
    "-1 < z < 1": 1, "-1 < z < 0": 0, "3 > z + 2 > 1": 1, "z == 0 != 1": 1, "z <= 0 >= z": 1,
    "not z == 1": 1, "not z == 0 or true": 1, "true or z == 0 and false": 1, "not not z": 0,
    "if z == 0 then 1 else 2 + 10": 1, "if z > 0 then 1 else if z < 0 then 2 else 3": 3,
    "z + 1. + .5 + 1e1 + 25E-2": 11.75, "z + 2^53 + 1 - 2^53": 0, "(z + 2^62) * 4": 2**64,
    "z > 0 and 1 / z > 1": 0, "z == 0 or 1 / z > 1": 1, "if z > 0 then 1 / z else 7": 7,
    "if z == 0 then 7 else 1 / 0": 7, "1 < z < 1 / z": 0,
    "any(1 / (2 - i) > z for i in 1..2)": 1, "every(1 / (2 - i) < z for i in 1..2)": 0,
    "[4, 5, 6][z + 1]": 4, "[z, z + 8,][2]": 8, "[[1, 2], [z + 3]][2][1]": 3, "[[1, 2], [z]][1, 2]": 2,
    "len([z, [1, 2]])": 2, "len([]) + z": 0, "(if z == 0 then [1, 2] else [3])[2]": 2,
    "min(z + 3, 2, 5)": 2, "max(z, -1, -2)": 0, "max([z, 4, 2])": 4, "sum([z, 4, 2])": 6, "min(inf, z + 1)": 1,
    "abs(z - 3)": 3, "floor(z - 1.5)": -2, "ceil(z - 1.5)": -1, "ceil(z + 0.1)": 1, "sqrt(z + 6.25)": 2.5,
    "exp(z)": 1, "log(z + 1)": 0, "exp(z - inf)": 0, "(z + 1) / inf": 0, "z + inf > 1e308": 1, "exp(z - 800)": 0,
    "factorial(z)": 1, "factorial(z + 18)": math.factorial(18), "choose(z + 50, 25)": math.comb(50, 25),
    "choose(z + 3, 4)": 0, "choose(z + 3, -1)": 0, "choose(z, z)": 1, "choose(z + 3, 1.5)": 0,
    "binomial(z - 1, 3, 0.5)": 0, "binomial(z + 4, 3, 0.5)": 0, "binomial(z, 0, 0.3)": 1,
    "binomial(z, 5, 0)": 1, "binomial(z + 5, 5, 1)": 1, "binomial(z + 4, 5, 1)": 0,
    "hypergeometric(z + 3, 10, 2, 5)": 0, "hypergeometric(z, 10, 8, 5)": 0, "hypergeometric(z + 4, 9, 4, 9)": 1,
    "sum(i for i in z..4)": 10, "sum(i for i in 1..z)": 0, "sum(i for i in -2..z)": -3,
    "product(i for i in z + 1..5)": 120, "product(i for i in 1..z)": 1,
    "min(i * i for i in [z - 2, 3])": 4, "max(-i for i in z + 2..5)": -2, "min(i for i in 1..z) == inf": 1,
    "any(i > z for i in [])": 0, "every(i > z for i in [])": 1, "every(i > z for i in 0..2)": 0,
    "sum(i * j for i in 1..z + 3, j in 1..i)": 25, "sum(j for i in [[z, 1], [2]] for j in i)": 3,
    "sum(sum(i for i in 1..i) for i in z..3)": 10,
}  # fmt: skip

FAILURES = {
    "1 / z": "division by zero", "z / z": "division by zero", "1 % z": "division by zero", "1 / -z": "division by zero",
    "(z + 1e308) * 10": "overflow", "z + 1e308 + 1e308": "overflow", "(z + 10) ^ 400": "overflow",
    "(z + 1e308) / 0.1": "overflow", "exp(z + 710)": "overflow", "factorial(z + 171)": "overflow",
    "choose(z + 2000, 1000)": "overflow", "z + inf - inf": "undefined", "z * inf": "undefined",
    "sqrt(z - 1)": "undefined", "log(z)": "undefined", "(z - 8) ^ 0.5": "undefined", "z ^ -1": "undefined",
    "factorial(z - 1)": "undefined", "factorial(z + 0.5)": "undefined", "binomial(z, 2, 1.5)": "undefined",
    "[1, 2][z]": "no item 0", "[1, 2][z + 3]": "no item 3", "[1, 2][z + 1.5]": "no item 1.5",
    "[z] + 1": "a list stands", "[z] == [z]": "a list stands", "max([z], 1)": "a list stands",
    "len(z)": "a list must", "sum(i for i in z)": "a list must", "(z + 1)[1]": "a list must",
    "if z + 2 then 1 else 0": "true or false", "z + 2 and true": "true or false",
    "sum(i for i in 1..z + 2.5)": "whole numbers", "sum(i for i in z..inf)": "whole numbers",
    "sum(i for i in z..1e12)": "steps",
}  # fmt: skip


def _values(declarations, form, expressions):
    text = declarations + "".join(f"\nmeasure m{k} = {form.format(e)}" for k, e in enumerate(expressions))
    return dict(zip(expressions, (found.value for found in solve(text, strict=False).values()), strict=True))


def test_values_of_constants():
    assert _values("param z = 0", "{}", VALUES) == VALUES


def test_values_in_a_marking(path):
    assert _values("place z", "mean({})", VALUES) == VALUES


@pytest.mark.parametrize(("expression", "words"), FAILURES.items())
def test_failures(expression, words, path):
    assert words in str(failure(f"place z measure m = mean(min(1, {expression}))"))
    assert words in str(failure(f"param z = 0 measure m = {expression}"))


EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 171.0, 2.0**53, 1e308, -1e308, 5e-324, INF, -INF, (), (1.0, 2.0)]
BINARY = [f"a {sign} b" for sign in ("+", "-", "*", "/", "%", "^", "<", "<=", ">", ">=", "==", "!=", "and", "or")]
BINARY += ["min(a, b)", "max(a, b)", "choose(a, b)", "a[b]", "binomial(a, 3, b)", "binomial(1, a, b)"]
BINARY += ["hypergeometric(a, 171, b, 3)", "hypergeometric(1, a, 3, b)", "sum(i for i in a..min(b, 200))"]
UNARY = [f"{name}(a)" for name in ("abs", "floor", "ceil", "sqrt", "exp", "log", "len", "factorial", "sum", "min")]
UNARY += ["-a", "+a", "not a", "if a then 1 else 2", "any(a)", "every(a)", "product(a)"]


def _forms(expression):
    """The reward `expression`, called directly in both forms so that no fall-back to plain code can hide a fault."""
    text = f"param edges = [] place x, y let a = edges[x] let b = edges[y] let r = {expression}"
    model = srn.parse(f"{text} measure m = mean(if r == inf then 7e300 else if r == -inf then -7e300 else r)")
    request = Request(model._checked, {"edges": tuple(EDGES)}, (), Options())
    flat_net = request.solution().base.flat_net
    function = flat_net.program.questions[0].query.reward.rate_reward
    runner = Runner(flat_net)
    runner.choose_path()
    signature = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 3, ctypes.c_double)
    native = signature(runner.entry(function))

    def plain(*marking):
        try:
            return flat_net.run(function, marking, [])
        except srn.ModelError:
            return None

    def compiled(*marking):
        runner.marking[:] = marking
        result = native(runner.memory.ctypes.data, runner.marking.ctypes.data, runner.firings.ctypes.data, 0.0)
        return None if math.isnan(result) else result

    return plain, compiled


@pytest.mark.parametrize("expression", BINARY + UNARY)
def test_machine_code_gives_the_same_value_or_the_same_failure(expression):
    with forced("compiled"):
        plain, compiled = _forms(expression)
    pairs = list(itertools.product(map(float, range(1, len(EDGES) + 1)), repeat=2))
    expected = {pair: plain(*pair) for pair in pairs}
    assert {pair: compiled(*pair) for pair in pairs} == expected
    assert set(expected.values()) != {None}


def _assert_close(cases, tolerance):
    assert cases
    found = _values("place z", "mean({})", cases)
    for expression, exact in cases.items():
        assert abs(found[expression] - exact) <= tolerance * exact, expression


def test_binomial_against_mpmath(path):
    with mpmath.workdps(60):
        cases = {
            f"binomial(z + {k}, {n}, {p})": mpmath.binomial(n, k) * mpmath.mpf(p) ** k * (1 - mpmath.mpf(p)) ** (n - k)
            for n in (1, 7, 40, 3000, 9000)
            for p in (1e-5, 0.03, 0.5, 0.999)
            for k in {0, 1, n // 3, round(n * p), min(n, round(n * p) + 40), n}
        }
        _assert_close({text: exact for text, exact in cases.items() if exact > 1e-280}, 1e-12)


def test_hypergeometric_against_fractions(path):
    cases = {
        f"hypergeometric(z + {k}, {size}, {marked}, {drawn})": Fraction(
            math.comb(marked, k) * math.comb(size - marked, drawn - k), math.comb(size, drawn)
        )
        for size, marked, drawn in [(10, 4, 5), (52, 13, 5), (5000, 2000, 1500), (9000, 12, 8000), (4000, 3990, 30)]
        for k in {0, 1, drawn * marked // size, drawn * marked // size // 2, min(marked, drawn)}
    }
    _assert_close({text: exact for text, exact in cases.items() if exact > 1e-280 or exact == 0}, 1e-12)


def test_large_counts_and_elementary_functions(path):
    cases = {"factorial(z + 170)": math.factorial(170), "choose(z + 1020, 510)": math.comb(1020, 510)}
    cases |= {"choose(z + 1e9, 3)": math.comb(10**9, 3), "exp(z + 2.5)": mpmath.exp(2.5), "log(z + 7)": mpmath.log(7)}
    _assert_close(cases | {"(z + 3) ^ 0.25": mpmath.root(3, 4)}, 1e-14)
