import math

import pytest
from xml_helpers import assert_warns, tag, value

import srn


def arc(tail, head, kind, **more):
    return tag("arc", tail=tail, head=head, kind=kind, **more)


def net(nodes, edges="", name="n"):
    return f'<gspn name="{name}"><nodes>\n{nodes}</nodes><edges>\n{edges}</edges></gspn>\n'


def project(*pages, **how):
    return srn.parse(f'<project version="121">{"".join(pages)}</project>', name="p", **how)


def page(*indices, before="", name="n"):
    formulas = "".join(tag("formula", language="PERFORMANCE_INDEX", expr=index) for index in indices)
    return f'<measures gspn-name="{name}">{before}<formulas>{formulas}</formulas></measures>'


CONSTANTS = tag("constant", name="r", consttype="REAL", value=2) + tag(
    "constant", name="k", consttype="INTEGER", value=2
)
LOOP = arc("A", "T", "INPUT") + arc("T", "A", "OUTPUT")


def loop(edges=LOOP, marking=3, more="", pages="", **transition):
    """One marking, so the throughput of T is its rate."""
    nodes = tag("place", name="A", marking=marking) + tag("transition", **{"name": "T", "type": "EXP"} | transition)
    return project(net(nodes + CONSTANTS + more, edges), pages)


@pytest.mark.parametrize(
    ("given", "rate", "warning"),
    [
        ({}, 3, ""),
        ({"delay": "2.5E0"}, 7.5, ""),
        ({"delay": "r", "nservers": 2}, 4, ""),
        ({"delay": "r", "nservers": "Single"}, 2, ""),
        ({"delay": "2*r"}, 4, "one server"),
        ({"delay": "k"}, 2, "one server"),
        ({"delay": "2*#A", "nservers": 1}, 6, ""),
        ({"nservers": "k"}, 1, "not a number"),
        ({"edges": ""}, 1, ""),
        ({"edges": arc("A", "T", "INHIBITOR", mult=4)}, 1, "no input"),
        ({"edges": arc("A", "T", "INHIBITOR", mult=4), "nservers": 2}, 2, "no input"),
        ({"edges": LOOP + arc("A", "T", "INHIBITOR", mult=3)}, 0, ""),
        ({"edges": LOOP + arc("A", "T", "INHIBITOR", mult=9) + arc("A", "T", "INHIBITOR", mult=2)}, 0, ""),
        ({"edges": LOOP.replace("kind", 'multiplicity="2" type'), "marking": 5}, 2, ""),
        ({"edges": LOOP.replace("kind", 'mult="#A" kind'), "marking": 0}, 1, ""),
        ({"edges": LOOP.replace("kind", 'mult="#A/3" kind'), "marking": 2}, 1, ""),
        ({"edges": LOOP.replace("kind", 'mult="#A/3" kind'), "marking": 8}, 4, ""),
        ({"guard": "#A > 3"}, 0, ""),
        ({"priority": 5, "weight": 7}, 3, ""),
        ({"type": "GEN", "delay": "I[r]"}, 1 / 2, ""),
        ({"type": "GEN", "delay": "Uniform[1, 4]"}, 2 / 5, ""),
        ({"type": "GEN", "delay": "R[1, 2]"}, 2 / 3, ""),
        ({"type": "GEN", "delay": "Erlang[1.5, 4]"}, 1.5 / 4, ""),
    ],
)
def test_how_often_a_transition_fires(given, rate, warning):
    model = loop(**given)
    assert value(model) == pytest.approx(rate)
    assert_warns(model, warning)


@pytest.mark.parametrize(
    ("text", "real", "whole"),
    [
        ("7/2", 3.5, 3),
        ("7/2*2", 7, 6),
        ("9 + (k-9)/2", 5.5, 6),
        ("Fract[7, k]", 3.5, 3),
        ("Floor[7/2*2] + Ceil[1/2] + Round[5/2]", 11, 11),
        ("Mod[7, 4] + Mod[-7, 4] + Mod[7, -4]", 3, 3),
        ("Pow[k, 3] + Binomial[5, 2] + Factorial[3] + Abs[-1] + Min[1, 2] + Max[1, 2]", 28, 28),
        ("Round[Sqrt[r] * Exp[1] * 100]", 384, 384),
        ("If[7/k == 3, 1, 2] + If[7/r == 3, 10, 20]", 21, 21),
        ("when k < 2 : 1; when k != 2 : 2; ever 3;", 3, 3),
        ("If[k > 2 -> False, 1, 2] + If[k >= 2 <-> k <= 1, 10, 20] + If[!k == 2 || True && False, 100, 200]", 221, 221),
    ],
)
def test_expressions(text, real, whole):
    assert value(loop(delay=text, nservers=1)) == real
    assert value(loop(marking=text), "tokens[A]") == whole


@pytest.mark.parametrize(
    ("start", "back", "warning"),
    [(1, 1, ""), (2, 1, "one server"), ("k", 1, "one server"), (1, 2, "one server"), (1, "k", "one server")],
)
def test_servers_get_no_warning_where_there_is_only_one_token_to_serve(start, back, warning):
    nodes = tag("place", name="A") + tag("place", name="B", marking=start) + tag("place", name="queue", marking=9)
    nodes += tag("transition", name="T", type="EXP", delay="1/r") + tag("transition", name="U", type="EXP")
    edges = arc("queue", "U", "INPUT") + arc("B", "U", "INPUT") + arc("U", "A", "OUTPUT") + arc("A", "T", "INPUT")
    assert_warns(project(net(nodes + CONSTANTS, edges + arc("T", "B", "OUTPUT", mult=back))), warning)


def test_weights_and_priorities():
    nodes = tag("place", name="A", marking=1) + "".join(tag("place", name=name) for name in "BCD")
    for name, more in {"B": {"priority": 2}, "C": {"priority": "k", "weight": "1/3"}, "D": {}}.items():
        nodes += tag("transition", name=f"to{name}", type="IMM", **more)
    edges = "".join(arc("A", f"to{name}", "INPUT") + arc(f"to{name}", name, "OUTPUT") for name in "BCD")
    assert value(project(net(nodes + CONSTANTS, edges)), "tokens[B]") == pytest.approx(3 / 4)


def assigned(**attributes):
    return page(before=f"<assignments>{tag('assignment', varname='N', **attributes)}</assignments>")


@pytest.mark.parametrize(
    ("pages", "default", "warning"),
    [
        (assigned(bind_model="SINGLE_VALUE", single_val=4), 4, ""),
        (assigned(bind_model="MULTIPLE_VALUES", multiple_vals="5, 6"), 5, "--over N=5,6"),
        (assigned(bind_model="RANGE", range_from=2, range_to=8, range_step=3), 2, "--over N=2:8:3"),
        (assigned(single_val=4) + assigned(single_val=5), 4, "different values"),
        (assigned(single_val=4).replace('"n"', '"other"'), 9, "last typed"),
    ],
)
def test_templates(pages, default, warning):
    templates = tag("template", name="N", type="INTEGER", last_binding=9) + tag("template", name="t", type="REAL")
    model = loop(marking="N", more=templates, pages=pages)
    assert (value(model), value(model.set(N=7))) == (default, 7)
    assert_warns(model, warning)


def test_a_template_without_a_value_must_be_set():
    with pytest.raises(srn.ModelError, match=r"p:6:1: `N` has no default. Give it with --set"):
        loop(marking="N", more=tag("template", name="N", type="INTEGER")).solve()


PAIR = net(  # A holds 0, 1 and 2 tokens as 1 : 2 : 1
    tag("place", name="A", marking=2) + tag("place", name="B") + tag("transition", name="T", type="EXP")
    + tag("transition", name="U", type="EXP") + CONSTANTS,
    arc("A", "T", "INPUT") + arc("T", "B", "OUTPUT") + arc("B", "U", "INPUT") + arc("U", "A", "OUTPUT"),
)  # fmt: skip


@pytest.mark.parametrize(
    ("index", "expected", "warning"),
    [
        ("P{#A > 0} + 2 E{#A * #B} - r X{T} + 0.5P{True}", 3 / 4 + 1 - 2 + 0.5, ""),
        ("E{#A / k}", 1 / 4, ""),
        ("E{#A / #A > 0}", 1, "not divided"),
        ("E{#A / 2 + #B / (#A > 0 && #B < 2)}", 1 / 2 + 1 / 4, "not divided"),
        ("X{T / #A == 2}", 1 / 2, "not divided"),
    ],
)
def test_measures(index, expected, warning):
    model = project(PAIR, page(index))
    assert value(model, "measure1") == pytest.approx(expected)
    assert_warns(model, warning)


def test_a_transient_page():
    model = project(PAIR, page("E{#A}", before=tag("greatspn", sol_time="TRANSIENT", time_T="r")))
    assert value(model, "measure1") == pytest.approx(1 + math.exp(-4))


def test_measures_that_cannot_be_read_are_named():
    others = tag("formula", language="CTL", expr="AG ndeadlock") + tag("formula", language="ALL") + "</formulas>"
    model = project(PAIR, page("E{#Z}", "P{#A > 0", "#A", "E{#A}").replace("</formulas>", others))
    assert model.measures == ("measure4",)
    assert [text.split("`")[1] for text in model.warnings] == ["E{#Z}", "P{#A > 0", "#A", "AG ndeadlock", "ALL"]


def test_several_nets():
    nets = [net(tag("place", name="A", marking=count), name=f"net {count}") for count in (1, 2)]
    assert value(project(*nets, net="net 2"), "tokens[A]") == 2
    for wanted in (None, "net 3"):
        with pytest.raises(srn.UsageError, match="--net: `net 1`, `net 2`"):
            project(*nets, net=wanted)
    measured = project(*nets, page(name="net 2"))
    assert value(measured, "tokens[A]") == 2
    assert_warns(measured, "measures are for it")
    assert_warns(project(nets[0], tag("algebra", name="both")), "`both`: not read")
    with pytest.raises(srn.ModelError, match="`algebra` page"):
        project(nets[0], tag("algebra", name="both"), net="both")


def test_a_name_gives_way_only_to_a_built_in_that_is_used():
    more = "".join(tag("constant", name=name, consttype="REAL", value=2) for name in ("min", "max", "in"))
    model = loop(more=more, delay="Min[min, max] * in", nservers=1)
    assert model.parameters == ("r", "k", "min_2", "max", "in_")
    assert value(model.set(max=0.5)) == 1
    assert_warns(model, "`min → min_2`, `in → in_`")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"more": tag("place", name="C", domain="Ring")}, "p:6:25: there is no colour class `Ring`"),
        ({"more": tag("place", name="C", type="CONTINUOUS")}, "p:6:1: place `C` is fluid"),
        ({"more": tag("place", name="A")}, "`A` stands for two nodes"),
        ({"type": "CONT"}, "p:3:1: transition `T` is fluid"),
        ({"type": ""}, "has no `type`"),
        ({"type": "GEN", "delay": "Sqrt[x]"}, "p:3:.*`T`, srn has no delay `Sqrt"),
        ({"type": "GEN", "delay": "I[#A]"}, "`T` depends on the marking"),
        ({"delay": "Sin[1]"}, "no function for `Sin`"),
        ({"delay": "0,5"}, "decimals with a point"),
        ({"delay": "-" * 100 + "1"}, "nest 60 deep"),
        ({"nservers": 0}, "servers from 1 up"),
        ({"delay": "x", "more": tag("constant", name="x", value="Cos[1]")}, "p:6:.*no function for `Cos`"),
        ({"edges": arc("A", "V", "INPUT")}, "ends at `V`"),
        ({"edges": arc("A", "T", "OUTPUT")}, "Swap its ends"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(srn.ModelError, match=message):
        loop(**given)
