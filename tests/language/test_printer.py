"""Printing and parsing again is the identity."""

import math

import pytest
from checks import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import srn
from srn.language import parser, printer
from srn.language import syntax as s
from srn.language.source import Source

AT = None
# Most of these are keywords elsewhere in the grammar.
names = st.sampled_from(["a", "λ", "x_1", "rate", "start", "on", "place", "when", "net", "as", "inf", "e5", "halt"])


def tuples(items, least=0, most=3):
    return st.lists(items, min_size=least, max_size=most).map(tuple)


def node(kind, *fields):
    return st.builds(kind, st.just(AT), *fields)


def operation(kind, operators, operands, most=3):
    def make(first, rest):
        return s.Operation(AT, kind, (first, *(e for _, e in rest)), tuple(s.Name(AT, name) for name, _ in rest))

    return st.builds(make, operands, tuples(st.tuples(st.sampled_from(operators.split()), operands), 1, most))


def index(inner):
    return node(s.Index, names, inner, st.none() | inner)


def compound(inner):
    keywords = tuples(node(s.Keyword, names, inner), 0, 2)
    unary = tuples(node(s.Name, st.sampled_from(["neg", "pos", "not"])), 1, 1)
    # The parser makes one node of `else if`, and of an inner net's measure with its indices. These are maps, because
    # Hypothesis describes the whole strategy when a filter rejects, and warns of the length.
    last = inner.map(lambda e: e.values[-1] if isinstance(e, s.Cases) else e)
    base = inner.map(lambda e: s.Name(AT, e.net) if isinstance(e, s.Inner) else e)
    return st.one_of(
        *(operation("arithmetic", operators, inner) for operators in ("add sub", "mul div mod")),
        *(operation("logic", operator, inner) for operator in ("and", "or")),
        operation("arithmetic", "pow", inner, 1),
        operation("comparison", "lt le gt ge eq ne", inner),
        node(s.Operation, st.just("unary"), tuples(inner, 1, 1), unary),
        node(s.Cases, tuples(inner, 1, 1), st.tuples(inner, last)),
        node(s.Cases, tuples(inner, 2, 2), st.tuples(inner, inner, last)),
        node(s.ListOf, tuples(inner)),
        node(s.Subscript, base, tuples(inner, 1)),
        node(s.Call, names, tuples(inner), keywords),
        node(s.Inner, names, keywords, names, tuples(inner)),
        node(s.Fold, names, inner, tuples(index(inner), 1, 2)),
    )


leaves = node(s.Name, names) | node(s.Literal, st.booleans() | st.floats(0, allow_infinity=False))
expressions = st.recursive(leaves, compound, max_leaves=10)
small = st.recursive(leaves, compound, max_leaves=2)
maybe, family = st.none() | small, tuples(index(small), 0, 1)
arcs = tuples(node(s.Arc, names, tuples(small, 0, 1), maybe | st.just(s.Literal(AT, 1.0))), 0, 2)
earnings = node(s.Earning, st.none(), st.just(()), small) | node(s.Earning, names, tuples(names), small)
flat = st.one_of(
    node(s.Param, names, maybe),
    node(s.Let, names, st.none() | tuples(names), small),
    node(s.Place, names, family, maybe),
    node(s.Transition, names, st.booleans(), family, arcs, arcs, arcs, *[maybe] * 6),
    node(s.Reward, names, tuples(earnings)),
    node(s.Measure, names, family, small),
    node(s.Fixpoint, names, small, small),
    node(s.Rule, st.sampled_from(["halt", "assert"]), small),
    node(s.Subnet, names, st.just(()), st.sampled_from(["a.srn", "../# b/c"])),
)


def parsed(text, start="start"):
    return parser.parse_part(Source(text, "m.srn"), start)


@settings(max_examples=250)
@given(expressions)
def test_any_expression(expression):
    assert parsed(printer.expression(expression), "expression") == expression


@settings(max_examples=100)
@given(tuples(flat | node(s.Subnet, names, tuples(flat)), 1, 5))
def test_any_net(statements):
    assert parsed(printer.model(statements)) == statements


def test_every_model_in_the_project():
    shipped = list(ROOT.glob("models/**/*.srn"))
    for_tests = list(ROOT.glob("tests/data/*.srn"))
    assert shipped and for_tests
    for file in shipped + for_tests:
        statements = parsed(file.read_text(encoding="utf-8"))
        assert parsed(printer.model(statements)) == statements, file


@pytest.mark.parametrize(
    "text", ["a - (b - c) * -d ^ -e ^ f", "(-a) ^ 2 + (a ^ b) ^ c", "not (a or b) and 0 < c <= 1e-7", "(a < b) + 0.1"]
)
def test_no_needless_parentheses(text):
    assert printer.expression(parsed(text, "expression")) == text


def test_a_built_net_reads_as_if_typed():
    net = srn.Net().param("drift", -2).place("up", 2).place("down")
    net.timed("fail", "up -> down", rate="drift ^ 2", servers=math.inf)
    net.timed("mend", {"down": 2}, {"up": 2}, rate=1e-7, inhibit="up")
    assert net.measure("out", "prob(up == 0)").build().set(drift=-3).to_text() == (
        "param drift = -3\n\nplace up = 2, down\n\n"
        "timed fail: up -> down          rate drift ^ 2  servers inf\n"
        "timed mend: 2 * down -> 2 * up  rate 1e-7  inhibit up\n\n"
        "measure out = prob(up == 0)\n"
    )


def test_a_python_function_is_refused_by_name():
    model = srn.Net().place("p", 1).timed("leak", "p", rate=lambda m: m.p).build()
    with pytest.raises(srn.ModelError, match="`leak` uses a function"):
        model.to_text()
