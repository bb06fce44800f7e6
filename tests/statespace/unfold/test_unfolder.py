"""Unfolded terms and generated code give the same values, and an unfolded net holds no syntax."""

from functools import reduce

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import srn
from srn.language import syntax
from srn.language.source import Position
from srn.statespace.codegen.operations import OPERATIONS
from srn.statespace.unfold.expansion import unfold_structure
from srn.statespace.unfold.terms import Apply, Ask, Ref
from srn.statespace.unfold.unfolder import Unfolder

DECLARATIONS = """
param x = 0.3  param n = 2  param twice = 2 * x  param off = 0  param speeds = [1.5, 0.1, 4]
place a, b, p[i in 1..3]
let both = a + b
let f(u, a) = u * a - b
"""
PLACES = ("a", "b", "p[1]", "p[2]", "p[3]")
COUNTS = st.sampled_from([*PLACES, "p[n]", "n", "both", "0", "1", "3"])
ATOMS = COUNTS | st.sampled_from(["x", "twice", "off", "0.7", "speeds[n]", "speeds[a % 3 + 1]", "len(speeds)"])


def filled(forms, *parts):
    return st.builds(lambda form, *texts: f"({form.format(*texts)})", st.sampled_from(forms), *parts)


def conditions(numbers):
    comparisons = [f"{{}} {sign} {{}}" for sign in ("<", "<=", ">", ">=", "==", "!=")]
    comparisons += ["{} < {} <= {}", "any(p[k] > {} for k in 1..3)", "every(p[k] <= {} for k in 1..n)"]
    simple = filled(comparisons, numbers, numbers, numbers) | st.sampled_from(["true", "false"])
    logic = ["not {}", "{} and {}", "{} or {} or {}", "any([{}, {}])", "every([{}, {}, {}])"]
    return simple | filled(logic, simple, simple, simple)


def compound(numbers):
    """A remainder is unfolded as `a - b * floor(a / b)`, which has the same bits only for whole numbers."""
    forms = ["{} + {} + {}", "{} - {} + {}", "{} * {} * {}", "{} / {} * {}", "{} - {}", "{} ^ 2", "-{}", "+{}"]
    forms += ["min({}, {})", "max({}, {}, {})", "floor({})", "ceil({})", "sqrt(abs({}))", "exp(-abs({}))", "f({}, {})"]
    forms += ["log(1 + abs({}))", "sum([{}, {}, {}])", "min([{}, {}])", "[{}, {}][b % 2 + 1]", "choose(4, n) * {}"]
    forms += ["sum(p[k] * {} for k in 1..3)", "product({} + v for v in speeds)", "sum({} for k in 1..off)"]
    forms += ["max(k * j - {} for k in 1..n, j in k..3)", "if off > 0 then 1 / off else {}"]
    truths = conditions(numbers)
    cases = ["if {0} then {2} else {3}", "if {0} then {2} else if {1} then {3} else 5", "{0} * {2} + {1}"]
    return (
        filled(forms, numbers, numbers, numbers)
        | filled(cases, truths, truths, numbers, numbers)
        | filled(["({} - {}) % ({} + 1)"], COUNTS, COUNTS, COUNTS)
    )


def evaluate(term, values):
    """As another tool would, and with none of the simplifications of `apply`."""
    match term:
        case Ref():
            return values[term.label]
        case Apply("if", (condition, first, second)):
            return evaluate(first if evaluate(condition, values) else second, values)
        case Apply(name, operands):
            given = (evaluate(operand, values) for operand in operands)
            if name in ("and", "or", "not"):
                return {"and": all, "or": any, "not": lambda each: not next(each)}[name](given)
            return OPERATIONS[name](*given) if len(operands) == 1 else reduce(OPERATIONS[name], given)
    return term


def test_terms_and_generated_code_have_the_same_values():
    compared = []

    @settings(max_examples=200)
    @given(
        compound(ATOMS | compound(ATOMS)),
        st.lists(st.tuples(*[st.integers(0, 4).map(float)] * len(PLACES)), min_size=3, max_size=3),
    )
    def compare(expression, markings):
        model = srn.parse(f"{DECLARATIONS} let e(unused) = {expression}\n measure m = mean(e(0))")
        with model._request(None, {}) as request:
            bound = request.unsolved(request.given)
            symbol, unfolder = bound.net.lookup("e"), Unfolder(bound, ())
            try:
                expected = [bound.flat_net.run(bound.program.bodies[symbol], m, None, 0.0) for m in markings]
            except srn.ModelError:
                assume(False)
            try:
                term = unfolder.number(symbol.node.body, {})
            except srn.ModelError as error:  # a constant that has no value is refused even in a case that is not taken
                assert "division by zero" in str(error)
                return
        assert [evaluate(term, unfolder.parameters | dict(zip(PLACES, m, strict=True))) for m in markings] == expected
        compared.append(len(set(expected)) > 1)

    compare()
    assert len(compared) > 150 and sum(compared) > 30


def leaves(part):
    """Everything in a net, but what lies behind a position."""
    if isinstance(part, dict):
        part = tuple(part.values())
    if isinstance(part, Apply | Ask):
        part = part.operands
    if isinstance(part, tuple) and not isinstance(part, Position):
        return [leaf for each in part for leaf in leaves(each)]
    return [part]


@pytest.mark.parametrize("way", ["exact", "structure", "folded"])
def test_an_unfolded_net_holds_no_syntax(way):
    model = srn.parse("""param speed = 2  place p[i in 1..3] = i
        timed t[i in 1..3]: all p[i] -> p[i % 3 + 1] rate speed * i when i != 2
        timed u: p[2] -> p[1] delay erlang(2, speed)
        halt when p[1] > 4  measure m = throughput(t) + total(p[1], before=p[2] == 0)""")
    with model._request(None, {}) as request:
        if way == "exact":
            net = request.unfolded()
        else:
            net, _ = unfold_structure(request.unsolved({}), (), folded=way == "folded")
    members = (["t[…]", "u"], []) if way == "folded" else (["t[1]", "t[3]", "u"], ["t[2]"])
    assert ([t.member.label for t in net.transitions], [member.label for member in net.disabled]) == members
    assert [(place.member.label, place.tokens) for place in net.places] == [("p[1]", 1), ("p[2]", 2), ("p[3]", 3)]
    assert Ref("place", "p[1]") in leaves(net) and not any(isinstance(leaf, syntax.Node) for leaf in leaves(net))
